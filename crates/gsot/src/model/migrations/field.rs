//! How format 3 moves rows without labels: by offsets at prototypes, which a row finds in several rounds.

use ndarray::{Array1, Array2, Axis};

use super::parts::{axes, coordinates};
use super::store::Store;
use crate::batches::centres::Centres;
use crate::batches::memberships::Memberships;
use crate::geometry::points::{all_rows, flat};
use crate::geometry::projection::project;
use crate::support::{Result, parallel};
use crate::table::coordinates::Coordinates;

#[derive(Debug)]
pub struct BatchField {
    coordinates: Coordinates,
    axes: Array2<f64>,
    prototypes: Vec<Centres>,
    route: Route,
    /// Each column's at each prototype.
    offsets: Array2<f64>,
}

#[derive(Debug)]
struct Route {
    /// A row `z` starts at `gains · z + shifts`.
    gains: Array1<f64>,
    shifts: Array1<f64>,
    /// What is taken from the start at each prototype, after each round but the last.
    offsets: Vec<Array2<f64>>,
}

impl Route {
    fn shares(&self, prototypes: &[Centres], points: &Array2<f64>) -> Memberships {
        let (start, classes) = (points * &self.gains + &self.shifts, vec![None; points.nrows()]);
        let mut shares = Memberships::of_costs(&prototypes[0].costs(&start, &classes));
        for (offsets, prototypes) in self.offsets.iter().zip(&prototypes[1..]) {
            let mut points = start.clone();
            parallel::each_row(&mut points, |row, values| {
                shares.add_mean(row, flat(offsets), -1.0, values)
            });
            shares = Memberships::of_costs(&prototypes.costs(&points, &classes));
        }
        shares
    }
}

impl BatchField {
    pub fn apply(&self, points: &mut Array2<f64>) {
        *points = self.moved(points, points.clone(), -1.0);
    }

    /// The offsets change slowly from row to row, so a few steps find where each row came from.
    pub fn undo(&self, points: &mut Array2<f64>) {
        // As the release took.
        const STEPS: usize = 4;
        let start = &*points + &self.offsets.mean_axis(Axis(0)).expect("there is a prototype");
        *points = (0..STEPS).fold(start, |origins, _| self.moved(&origins, points.clone(), 1.0));
    }

    /// `rows` plus `sign` times the offsets at `places`.
    fn moved(&self, places: &Array2<f64>, mut rows: Array2<f64>, sign: f64) -> Array2<f64> {
        let placed = project(&self.coordinates.of(places, &all_rows(places)), &self.axes);
        let shares = self.route.shares(&self.prototypes, &placed);
        parallel::each_row(&mut rows, |row, values| {
            shares.add_mean(row, flat(&self.offsets), sign, values)
        });
        rows
    }

    pub fn load(store: &mut Store, width: usize) -> Result<Self> {
        let axes = axes(store, "field", width)?;
        let offsets = store.rows("field.offsets", width)?;
        let (count, depth) = (offsets.nrows(), axes.ncols());
        let prototypes = store.numbered("field", |store, name| {
            Ok(Centres {
                centres: store.matrix(&format!("{name}.centres"), count, depth)?,
                metric: store.matrix(&format!("{name}.metric"), depth, depth)?,
                classes: Vec::new(),
            })
        })?;
        let steps =
            store.matrix("field.steps", prototypes.len().saturating_sub(1) * count, depth)?;
        let start = store.matrix("field.start", 2, depth)?;
        let route = Route {
            gains: start.row(0).to_owned(),
            shifts: start.row(1).to_owned(),
            offsets: steps.axis_chunks_iter(Axis(0), count).map(|round| round.to_owned()).collect(),
        };
        Ok(Self {
            coordinates: coordinates(store, "field", width)?,
            prototypes,
            axes,
            route,
            offsets,
        })
    }
}
