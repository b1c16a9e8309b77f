//! Each kernel against a plain version, on every instruction set that this processor has.

use super::block::{
    absolute_sum, add_weights, largest, moments, positions_above, squared_part, weighted_sums,
};
use super::rows::Rows;
use crate::support::testing::{assert_close, on_every_instruction_set};
use crate::support::vectorized;

#[test]
fn reductions_match_plain_sums() {
    on_every_instruction_set(|_, draw| {
        let (values, weights) = (draw(), draw());
        let kept =
            || values.iter().zip(&weights).map(|(v, w)| (v + 0.2, w)).filter(|(f, _)| *f > 0.0);
        let found = vectorized!(|simd| moments(simd, &values, 0.2));
        assert_eq!(found.count, kept().count() as f64);
        assert_close(found.sum, kept().map(|(f, _)| f).sum());
        assert_close(found.norm, kept().map(|(f, _)| f * f).sum::<f64>().sqrt());

        let (slope, sum) = vectorized!(|simd| weighted_sums(simd, &values, &weights, 0.2));
        assert_close(slope, kept().map(|(_, w)| w).sum());
        assert_close(sum, kept().map(|(f, w)| f * w).sum());

        let top = vectorized!(|simd| largest(simd, &values));
        assert_eq!(Some(top), values.iter().copied().reduce(f64::max));

        let mut positions = Vec::new();
        vectorized!(|simd| positions_above(simd, &values, 0.9, 5, &mut positions));
        let expected = (5..).zip(&values).filter(|(_, v)| **v > 0.9).map(|(k, _)| k);
        assert_eq!(positions, expected.collect::<Vec<u32>>());
    });
}

#[test]
fn block_norms_and_weights_match_plain_sums() {
    on_every_instruction_set(|len, draw| {
        let (alpha, cost, before) = (draw(), draw(), draw());
        let f: Vec<f64> = (0..len).map(|k| alpha[k] + 0.1 - cost[k]).collect();
        let above = vectorized!(|simd| squared_part::<_, false>(simd, &alpha, &cost, 0.1));
        let below = vectorized!(|simd| squared_part::<_, true>(simd, &alpha, &cost, 0.1));
        assert_close(above, f.iter().map(|f| f.max(0.0).powi(2)).sum());
        assert_close(below, f.iter().map(|f| f.min(0.0).powi(2)).sum());

        let mut sums = before.clone();
        let total = vectorized!(|simd| add_weights(simd, &alpha, &cost, 0.1, 3.0, &mut sums));
        assert_close(total, f.iter().map(|f| 3.0 * f.max(0.0)).sum());
        (0..len).for_each(|k| assert_close(sums[k], before[k] + 3.0 * f[k].max(0.0)));
    });
}

#[test]
fn consecutive_and_listed_rows_give_the_plain_products() {
    on_every_instruction_set(|len, draw| {
        let (values, v) = (draw(), [draw(), draw()].concat());
        let dense: Vec<f32> = values.iter().map(|&value| value.max(0.0) as f32).collect();
        let (mut kept, mut listed) = (values.clone(), Vec::new());
        let (listed, kept) = Rows::From(len).positives(&mut kept, 0.0, &mut listed);
        let packed: Vec<f32> = kept.iter().map(|&value| value as f32).collect();
        assert_close(
            vectorized!(|simd| absolute_sum(simd, &values)),
            values.iter().map(|x| x.abs()).sum(),
        );
        let active =
            || (0..len).filter(|&k| values[k] > 0.0).map(|k| (len + k, f64::from(dense[k])));
        for (rows, f) in [(Rows::From(len), &dense), (listed, &packed)] {
            let (sum, dot) = vectorized!(|simd| rows.project(simd, f, &v));
            assert_close(sum, active().map(|(row, _)| v[row]).sum());
            assert_close(dot, active().map(|(row, f)| f * v[row]).sum());

            let (mut found, mut expected) = (vec![0.0; 2 * len], vec![0.0; 2 * len]);
            vectorized!(|_simd| {
                rows.combine(f, &v, &mut found, |f, v| f + v);
                rows.add(f, &mut found, f64::from);
            });
            active().for_each(|(row, f)| expected[row] = 2.0 * f + v[row]);
            found.iter().zip(expected).for_each(|(&found, expected)| assert_close(found, expected));

            let mut differences = vec![0.0; f.len()];
            vectorized!(|_simd| rows.subtract(&v, &values[..f.len()], &mut differences));
            (0..f.len()).for_each(|k| assert_eq!(differences[k], v[rows.get(k)] - values[k]));
        }
    });
}
