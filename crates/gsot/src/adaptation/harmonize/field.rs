//! The correction of one table onto another, in a form that new rows can take.

use ndarray::{Array2, Axis, concatenate, s};

use super::design::Batches;
use super::harmony::Harmony;
use super::matching::Route;
use super::prototypes::Prototypes;
use crate::adaptation::columns::coordinates::Coordinates;
use crate::adaptation::settings::Settings;
use crate::adaptation::store::Store;
use crate::geometry::domains::Domains;
use crate::geometry::points::{all_rows, flat, in_standard_layout};
use crate::geometry::projection::project;
use crate::support::{Monitor, Result, Side, parallel};

#[derive(Debug)]
pub struct Field {
    coordinates: Coordinates,
    axes: Array2<f64>,
    prototypes: Vec<Prototypes>,
    route: Route,
    /// Each column's at each prototype.
    offsets: Array2<f64>,
}

impl Field {
    /// From the rows that have these masses. The `kept` columns do not move.
    ///
    /// The field is for rows that have first been multiplied by the factors that come with it.
    pub fn new(
        domains: &Domains,
        masses: [&[f64]; 2],
        kept: &[usize],
        settings: &Settings,
        monitor: &dyn Monitor,
    ) -> Result<(Vec<f64>, Self)> {
        let mut points = in_standard_layout(concatenate![
            Axis(0),
            domains[Side::Source].view(),
            domains[Side::Target].view()
        ]);
        kept.iter().for_each(|&k| points.column_mut(k).fill(0.0));
        let counts = masses.map(|own| own.iter().filter(|&&mass| mass > 0.0).count() as f64);
        let batches = Batches {
            is_reference: Some((0..points.nrows()).map(|row| row >= masses[0].len()).collect()),
            weights: Some(
                (0..2)
                    .flat_map(|side| masses[side].iter().map(move |mass| mass * counts[side]))
                    .collect(),
            ),
            ..Batches::new(vec![0; points.nrows()])
        };
        let harmony = Harmony::fit(
            &mut points,
            &batches,
            &Settings { max_rows: None, ..settings.clone() },
            monitor,
        )?;
        let (space, columns) = (&harmony.space, &harmony.space.corrected);
        let mut offsets = Array2::zeros((harmony.prototypes[0].count(), points.ncols()));
        let own = harmony.offsets(&harmony.regression(), &points, columns);
        columns.iter().enumerate().for_each(|(position, &k)| {
            offsets.column_mut(k).assign(&own.slice(s![0, .., position]))
        });
        let mut route = harmony.routes[0].clone();
        route.shifts += &(space.origin(0) * &route.gains);
        let factors =
            harmony.conversions.map_or(vec![1.0; points.ncols()], |own| own.row(0).to_vec());
        Ok((
            factors,
            Self {
                coordinates: space.batches[0].clone(),
                axes: space.axes.clone(),
                prototypes: harmony.prototypes,
                route,
                offsets,
            },
        ))
    }

    pub fn apply(&self, points: &mut Array2<f64>) {
        *points = self.moved(points, points.clone(), -1.0);
    }

    /// The offsets change slowly from row to row, so a few steps find where each row came from.
    pub fn undo(&self, points: &mut Array2<f64>) {
        const STEPS: usize = 4;
        let start = &*points + &self.offsets.mean_axis(Axis(0)).expect("there is a prototype");
        *points = (0..STEPS).fold(start, |origins, _| self.moved(&origins, points.clone(), 1.0));
    }

    /// `rows` plus `sign` times the offsets at `places`.
    fn moved(&self, places: &Array2<f64>, mut rows: Array2<f64>, sign: f64) -> Array2<f64> {
        let placed = project(&self.coordinates.of(places, &all_rows(places)), &self.axes);
        let shares = self.route.shares(&self.prototypes, &placed, &vec![None; placed.nrows()]);
        parallel::each_row(&mut rows, |row, values| {
            shares.add_mean(row, flat(&self.offsets), sign, values)
        });
        rows
    }

    pub fn save(&self, store: &mut Store) {
        let Route { gains, shifts, offsets } = &self.route;
        self.coordinates.save(store, "field");
        store.put("field.axes", self.axes.t());
        store.put("field.offsets", &self.offsets);
        store.put("field.start", gains.iter().chain(shifts));
        store.put("field.steps", offsets.iter().flatten());
        for (k, Prototypes { centres, metric, .. }) in self.prototypes.iter().enumerate() {
            store.put(&format!("field.{k}.centres"), centres);
            store.put(&format!("field.{k}.metric"), metric);
        }
    }

    pub fn load(store: &mut Store, width: usize) -> Result<Self> {
        let axes = in_standard_layout(store.rows("field.axes", width)?.reversed_axes());
        let offsets = store.rows("field.offsets", width)?;
        let (count, depth) = (offsets.nrows(), axes.ncols());
        let prototypes = store.numbered("field", |store, name| {
            Ok(Prototypes {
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
            offsets: steps.axis_chunks_iter(Axis(0), count).map(|own| own.to_owned()).collect(),
        };
        Ok(Self {
            coordinates: Coordinates::load(store, "field", width)?,
            prototypes,
            axes,
            route,
            offsets,
        })
    }
}
