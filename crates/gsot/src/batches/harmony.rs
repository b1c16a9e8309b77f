//! Every row's shares among the prototypes, and the offsets of any columns under them.

use ndarray::{Array2, Array3, Axis, concatenate};
use rayon::prelude::*;

use super::covariates::Covariates;
use super::design::{Batches, Design};
use super::matching::routes;
use super::offsets::Regression;
use super::prototypes::Prototypes;
use super::shares::Shares;
use super::space::Space;
use super::units::conversions;
use crate::geometry::points::{in_standard_layout, point, select};
use crate::support::selection::{pick, thinned};
use crate::support::{Monitor, Result, ensure, parallel, proceed};
use crate::table::order::RowOrder;
use crate::transport::settings::Settings;

/// The rows that are transported: this many in all, within these limits for each batch.
const SAMPLE_ROWS: usize = 20_000;
const ROWS_A_BATCH: [usize; 2] = [50, 2_000];
/// Each class has a prototype, and their equations are solved together.
const MOST_CLASSES: usize = 1_000;
const ROWS_AT_ONCE: usize = 1_024;

pub struct Harmony {
    pub design: Design,

    pub space: Space,
    pub prototypes: Vec<Prototypes>,

    /// Each batch's sampled rows in turn, and those on the axes without the covariates' effects.
    pub sample: (Vec<usize>, Array2<f64>),
    pub shares: Shares,
    covariates: Covariates,
}

impl Harmony {
    /// Converts the points to one unit.
    pub fn fit(
        points: &mut Array2<f64>,
        batches: &Batches,
        settings: &Settings,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        let design = Design::new(batches, points.nrows())?;
        let covariates = Covariates::new(&batches.covariates, &design)?;
        let sample = draw(points, &design, settings)?;
        let mut space = Space::new(points, &sample, settings)?;
        let conversions = conversions(points, &sample, &space.corrected, design.reference);
        if let Some(factors) = &conversions {
            parallel::each_row(points, |row, values| {
                let factors = point(factors, design.batches[row] as usize);
                let known = values.iter_mut().zip(factors).filter(|own| !own.0.is_nan());
                known.for_each(|(value, factor)| *value = (*value * factor).clamp(-1e140, 1e140));
            });
            space = Space::new(points, &sample, settings)?;
        }
        let points = &*points;

        let members = design.members(0..points.nrows());
        let runs: Vec<(usize, &[usize])> = members
            .iter()
            .enumerate()
            .flat_map(|(batch, rows)| rows.chunks(ROWS_AT_ONCE).map(move |rows| (batch, rows)))
            .collect();
        let place = |&(batch, rows): &(usize, &[usize])| space.place(points, batch, rows);
        // The covariates' effects need all rows at once. Without any, rows are placed as they are needed.
        let without_effects = (!batches.covariates.is_empty()).then(|| {
            let mut placed = Array2::zeros((points.nrows(), space.axes.ncols()));
            for runs in runs.chunks(64) {
                proceed(monitor)?;
                let parts: Vec<_> = runs.par_iter().map(place).collect();
                let rows = runs.iter().flat_map(|run| run.1);
                for (&row, values) in rows.zip(parts.iter().flat_map(Array2::rows)) {
                    placed.row_mut(row).assign(&values);
                }
            }
            covariates.effects(&placed).into_iter().for_each(|effects| placed -= &effects);
            Result::Ok(placed)
        });
        let without_effects = without_effects.transpose()?;
        let placed = |run: (usize, &[usize])| {
            without_effects.as_ref().map_or_else(|| place(&run), |all| select(all, run.1))
        };

        let parts: Vec<_> =
            sample.iter().enumerate().map(|(batch, rows)| placed((batch, rows))).collect();
        let views: Vec<_> = parts.iter().map(Array2::view).collect();
        let (rows, sample) =
            (sample.concat(), concatenate(Axis(0), &views).expect("the widths are equal"));
        let sample = in_standard_layout(sample);
        let (prototypes, routes) = routes(&sample, &design.select(&rows), settings, monitor)?;
        let extend = |&(batch, rows): &(usize, &[usize])| {
            proceed(monitor).map(|()| {
                routes[batch].shares(
                    &prototypes,
                    &placed((batch, rows)),
                    &pick(&design.classes, rows),
                )
            })
        };
        let parts: Vec<Shares> = runs.par_iter().map(extend).collect::<Result<_>>()?;
        drop(without_effects);
        let mut places = vec![(0, 0); points.nrows()];
        for (part, run) in runs.iter().enumerate() {
            run.1.iter().enumerate().for_each(|(k, &row)| places[row] = (part, k));
        }
        let shares = Shares::gathered(&parts, &places);
        Ok(Self { design, space, prototypes, sample: (rows, sample), shares, covariates })
    }

    pub fn regression(&self) -> Regression<'_> {
        Regression::new(&self.design, &self.shares, &self.prototypes[0], true)
    }

    /// Those of a few columns, from all rows.
    pub fn offsets(
        &self,
        regression: &Regression,
        points: &Array2<f64>,
        columns: &[usize],
    ) -> Array3<f64> {
        // Each round puts into the gaps what the last one expects there.
        const ROUNDS_WITH_GAPS: usize = 6;
        let (mut values, mut gaps) = (Array2::zeros((points.nrows(), columns.len())), Vec::new());
        for (row, out) in values.rows_mut().into_iter().enumerate() {
            let (own, given) =
                (&self.space.batches[self.design.batches[row] as usize], point(points, row));
            for (out, &k) in out.into_iter().zip(columns) {
                let value =
                    if given[k].is_nan() { own.centre[k] } else { own.limits.clip(k, given[k]) };
                *out = value - self.space.centre[k];
            }
            gaps.extend(columns.iter().any(|&k| given[k].is_nan()).then_some(row));
        }
        let mut round = if gaps.is_empty() { ROUNDS_WITH_GAPS } else { 1 };
        loop {
            let effects = self.covariates.effects(&values);
            let rest = effects.as_ref().map(|effects| in_standard_layout(&values - effects));
            let estimate = regression.fit(rest.as_ref().unwrap_or(&values));
            if round == ROUNDS_WITH_GAPS {
                return estimate.offsets;
            }
            round += 1;
            for &row in &gaps {
                let mut expected = effects
                    .as_ref()
                    .map_or(vec![0.0; columns.len()], |own| own.index_axis(Axis(0), row).to_vec());
                regression.add(row, &estimate.means, 1.0, &mut expected);
                for (position, _) in
                    columns.iter().enumerate().filter(|own| points[[row, *own.1]].is_nan())
                {
                    values[[row, position]] = expected[position];
                }
            }
        }
    }

    /// Takes its offsets from each row.
    pub fn correct(&self, points: &mut Array2<f64>, monitor: &dyn Monitor) -> Result<()> {
        // A block is one line of the cache, and a wave bounds the offsets that are held.
        const BLOCK: usize = 8;
        let regression = self.regression();
        for wave in self.space.corrected.chunks(16 * BLOCK) {
            proceed(monitor)?;
            let offsets: Vec<_> = wave
                .par_chunks(BLOCK)
                .map(|columns| self.offsets(&regression, points, columns))
                .collect();
            parallel::each_row(points, |row, values| {
                for (columns, offsets) in wave.chunks(BLOCK).zip(&offsets) {
                    let own = &mut [0.0; BLOCK][..columns.len()];
                    regression.add(row, offsets, 1.0, own);
                    // A gap keeps its bits, which tell a null from NaN.
                    columns.iter().zip(own).for_each(|(&k, own)| {
                        if !values[k].is_nan() {
                            values[k] -= *own
                        }
                    });
                }
            });
        }
        Ok(())
    }
}

/// Some rows of each batch, the same in any order of the rows.
fn draw(points: &Array2<f64>, design: &Design, settings: &Settings) -> Result<Vec<Vec<usize>>> {
    let columns: Vec<usize> = (0..points.ncols()).collect();
    let order = RowOrder::by_content(points, &columns, |row| {
        [design.classes[row].map_or(-1.0, f64::from), design.weights[row]]
    });
    let members =
        design.members(order.rows().iter().copied().filter(|&row| design.weights[row] > 0.0));
    ensure!(
        members.iter().all(|rows| !rows.is_empty()),
        "every weight of a batch is zero; give it a weight, or filter it out"
    );
    let quota = settings
        .max_rows
        .unwrap_or((SAMPLE_ROWS / members.len()).clamp(ROWS_A_BATCH[0], ROWS_A_BATCH[1]));
    let sample: Vec<Vec<usize>> = members.iter().map(|rows| thinned(rows, quota)).collect();
    let mut classes: Vec<u32> =
        sample.iter().flatten().filter_map(|&row| design.classes[row]).collect();
    classes.sort_unstable();
    classes.dedup();
    ensure!(
        classes.len() <= MOST_CLASSES,
        "the label has over {MOST_CLASSES} classes; group them, or leave it out"
    );
    Ok(sample)
}
