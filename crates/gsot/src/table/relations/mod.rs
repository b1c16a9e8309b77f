//! What holds between the columns in every row of both tables, and must hold in a moved row too.

pub mod flags;
pub mod length;
pub mod orders;
pub mod sums;

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use self::flags::FlagGroup;
use self::length::Length;
use self::orders::Order;
use self::sums::Sum;
use super::gaps::MOST_FEATURES;
use super::kinds::ValueKind;
use crate::support::constants::ENOUGH_ROWS;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Relations {
    pub flags: Vec<FlagGroup>,
    pub orders: Vec<Order>,
    pub sums: Vec<Sum>,
    pub length: Option<Length>,
}

impl Relations {
    /// Among the given columns of rows from both tables, which may have gaps.
    pub fn find(rows: &Array2<f64>, columns: &[usize]) -> Self {
        if rows.nrows() < ENOUGH_ROWS {
            return Self::default();
        }
        let flags = FlagGroup::find(rows, columns);
        let mut others = columns.to_vec();
        let in_full_groups = flags.iter().filter(|group| group.is_full);
        in_full_groups.for_each(|group| others.retain(|k| !group.columns.contains(k)));

        // With too many pairs of columns to try, only the sum of all is looked for.
        if others.len() > MOST_FEATURES {
            return Self {
                flags,
                orders: Vec::new(),
                sums: Vec::from_iter(Sum::of_all(rows, &others)),
                length: None,
            };
        }
        Self {
            flags,
            orders: Order::find(rows, &others),
            sums: Sum::find(rows, &others),
            length: None,
        }
    }

    /// Changes `row` as little as restores the relations. It was moved from `start`, and was
    /// `averaged` before each column took its own kind of values.
    pub fn restore(&self, start: &[f64], averaged: &[f64], kinds: &[ValueKind], row: &mut [f64]) {
        // Restoring one relation can break another, by less each time.
        const MOST_PASSES: usize = 50;
        for _ in 0..MOST_PASSES {
            if self.hold(row) {
                return;
            }
            self.flags.iter().for_each(|group| group.restore(averaged, row));
            self.orders.iter().for_each(|order| order.restore(kinds, row));
            self.sums.iter().for_each(|sum| sum.restore(kinds, row));
            self.length.iter().for_each(|length| length.restore(row));
        }
        if !self.hold(row) && self.hold(start) {
            self.columns().for_each(|k| row[k] = start[k]);
        }
    }

    pub fn is_empty(&self) -> bool {
        self.columns().next().is_none()
    }

    fn hold(&self, row: &[f64]) -> bool {
        self.flags.iter().all(|group| group.holds(row))
            && self.sums.iter().all(|sum| sum.holds(row))
            && self.orders.iter().all(|order| order.holds(row))
            && self.length.iter().all(|length| length.holds(row))
    }

    pub fn columns(&self) -> impl Iterator<Item = usize> {
        let flags = self.flags.iter().flat_map(|group| group.columns.iter().copied());
        let sums = self.sums.iter().flat_map(|sum| sum.terms.iter().map(|term| term.0));
        let length = self.length.iter().flat_map(|length| length.columns.iter().copied());
        flags
            .chain(sums)
            .chain(length)
            .chain(self.orders.iter().flat_map(|order| [order.low, order.high]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Two parts and their total, a low and a high, one of three flags, and a free column.
    fn record(random: &mut fastrand::Rng) -> [f64; 9] {
        let (adults, children) = (f64::from(random.u8(1..9)), f64::from(random.u8(0..5)));
        let (low, kind) = (10.0 * random.f64(), random.usize(0..3));
        let [a, b, c] = [0, 1, 2].map(|flag| f64::from(kind == flag));
        [adults, children, adults + children, low, low + random.f64(), a, b, c, random.f64()]
    }

    #[test]
    fn a_disturbed_record_is_made_valid_without_going_back_to_its_start() {
        let mut random = fastrand::Rng::with_seed(0);
        let rows = Array2::from((0..200).map(|_| record(&mut random)).collect::<Vec<_>>());
        let relations = Relations::find(&rows, &(0..9).collect::<Vec<_>>());
        let kinds: Vec<_> = (0..9)
            .map(|k| ValueKind { is_whole: ![3, 4, 8].contains(&k), floor: 0.0, ..ValueKind::ANY })
            .collect();
        for _ in 0..500 {
            let start = record(&mut random);
            let mut row: [f64; 9] = std::array::from_fn(|k| record(&mut random)[k]);
            let averaged = row;
            relations.restore(&start, &averaged, &kinds, &mut row);
            assert_eq!(
                [row[0] + row[1], row[5] + row[6] + row[7], row[8]],
                [row[2], 1.0, averaged[8]]
            );
            assert!(row[3] < row[4] && row[3] != start[3]);
            assert!(row[..3].iter().all(|&count| count >= 0.0 && count.fract() == 0.0));
        }
    }

    #[test]
    fn unrelated_columns_have_no_relations() {
        let mut random = fastrand::Rng::with_seed(0);
        let rows = Array2::from_shape_fn((100, 6), |(_, k)| random.f64() + (k / 3 * 5) as f64);
        assert_eq!(Relations::find(&rows, &[0, 1, 2, 3, 4, 5]).columns().count(), 0);
    }
}
