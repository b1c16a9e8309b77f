//! Columns of 0 and 1 of which a row has at most one set, as the indicators of one category are.

use ndarray::Array2;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FlagGroup {
    pub columns: Vec<usize>,
    /// Whether every row has one set.
    pub is_full: bool,
}

impl FlagGroup {
    pub fn find(rows: &Array2<f64>, columns: &[usize]) -> Vec<Self> {
        // Each group, and whether each row has one of its flags.
        let mut groups: Vec<(Vec<usize>, Vec<bool>)> = Vec::new();
        for &k in columns {
            let column = rows.column(k);
            if !column.iter().all(|&value| value == 0.0 || value == 1.0 || value.is_nan()) {
                continue;
            }
            let set: Vec<usize> = (0..rows.nrows()).filter(|&row| column[row] == 1.0).collect();
            if set.is_empty() {
                continue;
            }
            // The latest group comes first, since indicators usually stand side by side.
            let fitting = groups.iter().rposition(|(_, taken)| set.iter().all(|&row| !taken[row]));
            let position = fitting.unwrap_or_else(|| {
                groups.push((Vec::new(), vec![false; rows.nrows()]));
                groups.len() - 1
            });
            groups[position].0.push(k);
            set.iter().for_each(|&row| groups[position].1[row] = true);
        }
        let group = |(columns, taken): (Vec<usize>, Vec<bool>)| {
            let has_gap = |row: usize| columns.iter().any(|&k| rows[[row, k]].is_nan());
            let is_full = (0..rows.nrows()).all(|row| taken[row] || has_gap(row));
            Self { columns, is_full }
        };
        groups.into_iter().filter(|(columns, _)| columns.len() > 1).map(group).collect()
    }

    pub fn holds(&self, row: &[f64]) -> bool {
        let mut set = self.columns.iter().map(|&k| row[k]).filter(|&value| value != 0.0);
        set.next().map_or(!self.is_full, |first| first == 1.0 && set.next().is_none())
    }

    /// Sets only the flag that was the largest in `averaged`.
    pub fn restore(&self, averaged: &[f64], row: &mut [f64]) {
        if !self.holds(row) {
            let largest =
                self.columns.iter().max_by(|&&x, &&y| averaged[x].total_cmp(&averaged[y]));
            self.columns.iter().for_each(|k| row[*k] = f64::from(Some(k) == largest));
        }
    }
}
