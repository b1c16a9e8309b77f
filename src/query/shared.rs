//! What the copies of one expression share during one run of a query.
//!
//! Polars turns `.struct.unnest()` into a copy of the expression for each field, and does not tell
//! a plugin where a run begins or ends. But it asks for an expression's type before every run, so
//! that is when the expression's share is emptied. It is also emptied soon after its last use.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use gsot::Lessons;
use polars_core::prelude::*;

use crate::error::{Error, Result};

/// How long after its last use a share keeps its columns.
const IDLE: Duration = Duration::from_secs(1);
/// The shares whose small remains are kept after that.
const MOST_IDLE: usize = 64;

type Outcome = Arc<OnceLock<std::result::Result<Series, String>>>;

struct Share {
    expression: String,
    users: usize,
    last_used: Instant,
    /// By the digest of their inputs.
    results: HashMap<u128, Outcome>,
    /// A lazy target, as it was first read.
    target: Option<Series>,
    target_digest: Option<u128>,
    first_column: Option<PlSmallStr>,
    lessons: Arc<Lessons>,
}

struct Shares {
    all: Vec<Share>,
    /// The process in which a thread is watching for idle shares.
    sweeper: Option<u32>,
}

fn shares() -> MutexGuard<'static, Shares> {
    static SHARES: Mutex<Shares> = Mutex::new(Shares { all: Vec::new(), sweeper: None });
    SHARES.lock().unwrap_or_else(PoisonError::into_inner)
}

fn with_share<T>(expression: &str, work: impl FnOnce(&mut Share) -> T) -> T {
    let mut shares = shares();
    if shares.sweeper != Some(std::process::id())
        && std::thread::Builder::new().name("sweeper".into()).spawn(sweep).is_ok()
    {
        shares.sweeper = Some(std::process::id());
    }
    let mut share = match shares.all.iter().position(|other| other.expression == expression) {
        Some(position) => shares.all.remove(position),
        None => Share {
            expression: expression.to_owned(),
            users: 0,
            last_used: Instant::now(),
            results: HashMap::new(),
            target: None,
            target_digest: None,
            first_column: None,
            lessons: Arc::default(),
        },
    };
    let result = work(&mut share);
    share.last_used = Instant::now();
    if let Some(oldest) = shares
        .all
        .iter()
        .position(|other| other.users == 0)
        .filter(|_| shares.all.len() >= MOST_IDLE)
    {
        shares.all.remove(oldest);
    }
    shares.all.push(share);
    result
}

fn sweep() {
    loop {
        std::thread::sleep(IDLE / 2);
        let mut shares = shares();
        // While any solve runs, the other expressions of its query may be waiting their turn.
        let is_busy = shares.all.iter().any(|other| other.users > 0);
        for share in &mut shares.all {
            if share.users > 0 || (is_busy && share.target.is_some()) {
                share.last_used = Instant::now();
            } else if share.last_used.elapsed() > IDLE {
                (share.results, share.target, share.lessons) = Default::default();
            }
        }
        if !is_busy
            && shares.all.iter().all(|other| other.results.is_empty() && other.target.is_none())
        {
            shares.sweeper = None;
            return;
        }
    }
}

/// Empties the share of an expression that is about to run.
pub fn begin(expression: &str) {
    shares().all.retain(|other| other.expression != expression);
}

/// The result of `solve` for inputs with this digest, which only the first caller works out.
pub fn once(
    expression: &str,
    digest: u128,
    solve: impl FnOnce() -> Result<Series>,
) -> Result<Series> {
    struct User<'a>(&'a str);
    impl Drop for User<'_> {
        fn drop(&mut self) {
            with_share(self.0, |share| share.users = share.users.saturating_sub(1));
        }
    }
    let outcome = with_share(expression, |share| {
        share.users += 1;
        share.results.entry(digest).or_default().clone()
    });
    let _user = User(expression);
    outcome.get_or_init(|| solve().map_err(|error| error.to_string())).clone().map_err(Error::Input)
}

/// The lazy target of this run. The first one that is offered is kept.
pub fn target(expression: &str, offered: Option<Series>) -> Option<Series> {
    with_share(expression, |share| {
        share.target = share.target.take().or(offered);
        share.target.clone()
    })
}

/// Whether a lazy target is the one that this run has seen so far.
pub fn is_same_target(expression: &str, digest: u128) -> bool {
    with_share(expression, |share| *share.target_digest.get_or_insert(digest) == digest)
}

/// Another column on which this run has used the expression.
pub fn other_column(expression: &str, column: &PlSmallStr) -> Option<PlSmallStr> {
    with_share(expression, |share| {
        Some(share.first_column.get_or_insert_with(|| column.clone()).clone())
            .filter(|first| first != column)
    })
}

/// What this run has learned of its source, as its groups may come in separate calls.
pub fn lessons(expression: &str) -> Arc<Lessons> {
    with_share(expression, |share| share.lessons.clone())
}
