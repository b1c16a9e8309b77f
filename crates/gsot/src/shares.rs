use crate::*;
pub fn estimate<C: solve::Costs>(_: &C, _: &Marginals, _: &Settings, _: problem::Budget) -> Result<Vec<f64>> { todo!() }
