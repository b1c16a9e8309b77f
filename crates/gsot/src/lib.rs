mod blocks;
mod bounds;
mod certificate;
mod classes;
mod column;
mod cost;
mod domains;
mod error;
mod fit;
mod kernels;
mod lbfgs;
mod mapper;
mod mapping;
mod marginals;
mod monitor;
mod newton;
mod parallel;
mod plan;
mod problem;
mod report;
mod settings;
mod shares;
mod solve;

pub use error::{Error, Result, Side};
pub use fit::{Fit, fit};
pub use mapper::{Mapper, MapperParts};
pub use marginals::Marginals;
pub use monitor::Monitor;
pub use plan::{Plan, Triplets};
pub use report::{Iteration, Report, Status};
pub use settings::{ClassShares, CostScale, Mapping, Metric, Penalty, Screening, Settings, Solver};
pub use solve::{Solution, solve};

pub static CG: std::sync::atomic::AtomicU64 = std::sync::atomic::AtomicU64::new(0);
pub fn clock() -> f64 { static T: std::sync::OnceLock<std::time::Instant> = std::sync::OnceLock::new(); T.get_or_init(std::time::Instant::now).elapsed().as_secs_f64()*1e3 }
pub fn tune(name: &str, default: f64) -> f64 {
    static T: std::sync::OnceLock<Vec<(String,f64)>> = std::sync::OnceLock::new();
    T.get_or_init(|| std::env::vars().filter_map(|(k,v)| Some((k.strip_prefix("T_")?.to_string(), v.parse().ok()?))).collect()).iter().find(|(k,_)| k==name).map_or(default, |x| x.1)
}
pub fn mark(s:&str){ if tune("MARK",0.0)>0.0 {eprintln!("{:.1} {s}",clock())} }
