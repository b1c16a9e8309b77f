//! A matrix as it is stored without its zeros, of which a text's indicators nearly all are.

use ndarray::Array2;
use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

#[derive(Serialize, Deserialize)]
pub struct Packed {
    dim: [usize; 2],
    /// Row by row, the lengths of a run of zeros, then of a run of `data`, and so on. They are
    /// short, so a small file cannot ask for a huge matrix.
    runs: Vec<u8>,
    data: Vec<f64>,
}

impl Packed {
    pub fn of(matrix: &Array2<f64>) -> Self {
        let (mut runs, mut data) = (vec![0u8], Vec::new());
        for &value in matrix {
            let is_zero = value.to_bits() == 0;
            while (runs.len() % 2 == 1) != is_zero || runs[runs.len() - 1] == u8::MAX {
                runs.push(0);
            }
            *runs.last_mut().expect("there is a run") += 1;
            data.extend((!is_zero).then_some(value));
        }
        Self { dim: matrix.dim().into(), runs, data }
    }

    pub fn unpacked(self) -> Result<Array2<f64>, &'static str> {
        let (fault, mut rest) = ("a matrix does not have its stated size", &self.data[..]);
        let mut values = Vec::with_capacity(self.runs.iter().map(|&run| usize::from(run)).sum());
        for pair in self.runs.chunks(2) {
            values.resize(values.len() + usize::from(pair[0]), 0.0);
            values.extend(rest.split_off(..pair.get(1).map_or(0, |&run| run.into())).ok_or(fault)?);
        }
        Array2::from_shape_vec(self.dim, values).ok().filter(|_| rest.is_empty()).ok_or(fault)
    }
}

pub fn serialize<S: Serializer>(matrix: &Array2<f64>, to: S) -> Result<S::Ok, S::Error> {
    Packed::of(matrix).serialize(to)
}

pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Array2<f64>, D::Error> {
    Packed::deserialize(from)?.unpacked().map_err(D::Error::custom)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_pattern_comes_back_and_zeros_take_next_to_no_room() {
        for period in [1, 2, 255, 256, 700] {
            for is_sparse in [false, true] {
                let value = |(row, k)| f64::from(((row * 600 + k) % period == 1) == is_sparse);
                let matrix = Array2::from_shape_fn((3, 600), value);
                assert_eq!(Packed::of(&matrix).unpacked().unwrap(), matrix);
            }
        }
        let packed = Packed::of(&Array2::eye(500));
        assert!(packed.runs.len() + packed.data.len() < 5 * 500 + 10);
        assert!(Packed { dim: [500, 501], ..packed }.unpacked().is_err());
    }
}
