//! Parallel loops whose results do not depend on the number of threads.
//!
//! Floating-point sums depend on their order, so work is cut up by its size alone, and the
//! pieces are added in order.

use std::sync::{Mutex, OnceLock, PoisonError};

use ndarray::Array2;
use rayon::prelude::*;

use super::constants::BATCH_ROWS;
use super::error::Result;
use super::monitor::{Monitor, proceed};

/// The entries of work below which waking another thread costs more than it saves.
const TASK_SIZE: usize = 16_384;

/// The entries of work for each value that is sorted, or looked up in a table.
pub const SEARCH_WORK: usize = 16;

/// The fewest items to give one task, when `items` of them hold `work` entries in all.
pub fn grain(items: usize, work: usize) -> usize {
    (TASK_SIZE * items).div_ceil(work.max(1)).max(1)
}

/// Lets each item add to a vector of length `len`, and returns the total.
pub fn accumulate<T: Send>(
    items: &mut [T],
    len: usize,
    work: usize,
    add: impl Fn(usize, &mut T, &mut [f64]) + Sync,
) -> Vec<f64> {
    // Each part has a vector to clear and add, which must stay small beside its work.
    const WORK_AN_ENTRY: usize = 8;
    // More than most machines have threads.
    const MOST_PARTS: usize = 64;
    let parts = (work / (WORK_AN_ENTRY * len).max(TASK_SIZE)).clamp(1, MOST_PARTS);
    let parts = if work < 2 * TASK_SIZE { 1 } else { parts.next_power_of_two().max(2) };
    accumulate_halves(items, 0, parts, len, &add)
}

fn accumulate_halves<T: Send>(
    items: &mut [T],
    first: usize,
    parts: usize,
    len: usize,
    add: &(impl Fn(usize, &mut T, &mut [f64]) + Sync),
) -> Vec<f64> {
    if parts == 1 || items.len() == 1 {
        let mut sums = vec![0.0; len];
        for (index, item) in items.iter_mut().enumerate() {
            add(first + index, item, &mut sums);
        }
        return sums;
    }
    let middle = items.len() / 2;
    let (left, right) = items.split_at_mut(middle);
    let (mut sums, others) = rayon::join(
        || accumulate_halves(left, first, parts / 2, len, add),
        || accumulate_halves(right, first + middle, parts / 2, len, add),
    );
    sums.iter_mut().zip(others).for_each(|(sum, other)| *sum += other);
    sums
}

/// Maps `0..count` in parallel, when the `work` entries in all make that worthwhile.
pub fn map<T: Send>(count: usize, work: usize, each: impl Fn(usize) -> T + Sync + Send) -> Vec<T> {
    let indices = (0..count).into_par_iter();
    let grain = grain(count, work);
    indices.with_min_len(grain).with_max_len(grain).map(each).collect()
}

/// Buffers that tasks borrow, so that there is one for each thread and not for each task.
#[derive(Default)]
pub struct Spares<T>(Mutex<Vec<T>>);

impl<T: Default> Spares<T> {
    pub fn with<R>(&self, task: impl FnOnce(&mut T) -> R) -> R {
        let spares = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let mut buffer = spares().pop().unwrap_or_default();
        let result = task(&mut buffer);
        spares().push(buffer);
        result
    }
}

/// Runs a task on each item. If several fail, any one of their errors is returned.
pub fn try_each<T: Send>(
    items: &mut [T],
    work: usize,
    each: impl Fn(usize, &mut T) -> Result<()> + Sync,
) -> Result<()> {
    let grain = grain(items.len(), work);
    let tasks = items.par_iter_mut().enumerate().with_min_len(grain).with_max_len(grain);
    tasks.try_for_each(|(index, item)| each(index, item))
}

/// Runs a task on each row of a matrix in standard layout.
pub fn each_row(matrix: &mut Array2<f64>, each: impl Fn(usize, &mut [f64]) + Sync) {
    let (grain, width) = (grain(matrix.nrows(), matrix.len()), matrix.ncols().max(1));
    let rows =
        matrix.as_slice_mut().expect("matrices are kept in standard layout").par_chunks_mut(width);
    rows.enumerate().with_min_len(grain).for_each(|(index, row)| each(index, row));
}

/// What `each` makes of the rows, a few at a time, as each has a number for each class.
pub fn in_batches<T: Send>(
    rows: &[usize],
    monitor: &dyn Monitor,
    each: impl Fn(&[usize]) -> T + Sync,
) -> Result<Vec<T>> {
    rows.par_chunks(BATCH_ROWS).map(|rows| proceed(monitor).map(|()| each(rows))).collect()
}

/// A value that is worked out when it is first asked for. A copy starts empty.
#[derive(Debug)]
pub struct Cache<T>(OnceLock<T>);

impl<T> Cache<T> {
    /// Unlike `get_or_init`, this holds no lock while it works, which under rayon could deadlock.
    pub fn get(&self, make: impl FnOnce() -> Result<T>) -> Result<&T> {
        if self.0.get().is_none() {
            drop(self.0.set(make()?));
        }
        Ok(self.0.get().expect("just set"))
    }
}

impl<T> Default for Cache<T> {
    fn default() -> Self {
        Self(OnceLock::new())
    }
}

impl<T> Clone for Cache<T> {
    fn clone(&self) -> Self {
        Self::default()
    }
}
