//! The plan as Arrow data.

use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, RecordBatch, UInt32Array};

use super::sparse::Plan;
use super::triplets::Triplets;

impl Plan {
    /// The columns `i`, `j` and `weight` of [`Plan::triplets`], without a further copy.
    pub fn to_record_batch(&self) -> RecordBatch {
        let Triplets { i, j, weight } = self.triplets();
        let columns: [(_, ArrayRef, _); 3] = [
            ("i", Arc::new(UInt32Array::from(i)), false),
            ("j", Arc::new(UInt32Array::from(j)), false),
            ("weight", Arc::new(Float64Array::from(weight)), false),
        ];
        RecordBatch::try_from_iter_with_nullable(columns).expect("the columns are equally long")
    }
}
