//! Estimating a correction: each batch's gains, which of its rows are like others', and its offsets there.

use std::collections::HashSet;

use ndarray::{Array1, Array2, Array3, ArrayView2, Axis, aview1, s};
use rayon::prelude::*;

use super::centres::Centres;
use super::correction::{Correction, Embedding, ROWS_AT_ONCE};
use super::covariates::{Covariates, Estimator};
use super::design::{Batches, Design, RowDesign};
use super::draw::{Draw, matched_rows};
use super::gains;
use super::matching::{FINE, Overlay, matched, overlay};
use super::memberships::Memberships;
use super::offsets::OffsetModel;
use super::space::{AXES, Space};
use crate::geometry::points::{in_standard_layout, point, select, stacked};
use crate::learn::prototypes::{FEWEST_ROWS, Prototypes};
use crate::map::field::Field;
use crate::map::{Map, tail_gains};
use crate::solver::marginals::Marginals;
use crate::support::constants::{SAMPLE_ROWS, SWEEPS};
use crate::support::linear::{inverse, whitening};
use crate::support::selection::thinned;
use crate::support::{Monitor, Result, ensure, proceed, require_room};
use crate::table::constraints::Constraints;
use crate::table::coordinates::Coordinates;
use crate::table::kinds::ValueKind;
use crate::table::labels::completed;
use crate::table::outliers::OutlierLimits;
use crate::table::profile::Profile;
use crate::table::relations::Relations;
use crate::table::roles::bookkeeping_columns_of_one;
use crate::table::samples::MOST_CLASSES;
use crate::transport::settings::{Choice, Feature, Settings};

/// The prototypes' width under which a row is shared about as widely as it was while it was matched.
const WIDTH: f64 = 0.2;
/// How far beyond the extent of all batches a fitted row may be taken, as a share of that extent.
const OVERSHOOT: f64 = 0.5;
/// The columns whose offsets are estimated together: one line of the cache.
const BLOCK: usize = 8;

/// The rows without their batches' effects. Each keeps its own noise.
///
/// ```
/// use gsot::{Batches, Settings};
/// use ndarray::array;
///
/// let rows = array![[1.0], [2.0], [3.0], [101.0], [102.0], [103.0]];
/// let batches = Batches::new(vec![0, 0, 0, 1, 1, 1]);
/// let corrected = gsot::harmonize(rows, &batches, &Settings::automatic(), &())?;
/// assert!((corrected[[0, 0]] - corrected[[3, 0]]).abs() < 0.1);
/// # Ok::<(), gsot::Error>(())
/// ```
pub fn harmonize(
    points: Array2<f64>,
    batches: &Batches,
    settings: &Settings,
    monitor: &dyn Monitor,
) -> Result<Array2<f64>> {
    let points = in_standard_layout(points);
    let (correction, numbers) = Correction::fit(&points, batches, settings, monitor)?;
    correction.apply(points, &numbers, batches, monitor)
}

impl Correction {
    /// Also gives the number of each row's batch. Batches are numbered in the order of their levels,
    /// and the reference comes last.
    ///
    /// Start from [`Settings::automatic`]. Of the settings, this uses `strength`, `standardize`,
    /// `equalise_units`, `features`, `keep_gaps`, `tol`, `max_iter`, `memory_limit`, and `max_rows` for each batch.
    pub fn fit(
        points: &Array2<f64>,
        batches: &Batches,
        settings: &Settings,
        monitor: &dyn Monitor,
    ) -> Result<(Self, Vec<u32>)> {
        let draw = Draw::new(points, batches, settings)?;
        Ok((Self::of_draw(points, batches, &draw, settings, monitor)?, draw.design.batches))
    }

    pub(super) fn of_draw(
        points: &Array2<f64>,
        batches: &Batches,
        draw: &Draw,
        settings: &Settings,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        let Some(rows) = draw.fitted_rows(settings) else {
            return Self::of(
                points,
                batches,
                &draw.design,
                matched_rows(&draw.members, settings),
                settings,
                monitor,
            );
        };
        let (points, batches) = (select(points, &rows), batches.select(&rows));
        let design = Design::new(&batches, rows.len())?;
        let sample = matched_rows(&design.members(0..rows.len()), settings);
        Self::of(&points, &batches, &design, sample, settings, monitor)
    }

    fn of(
        points: &Array2<f64>,
        batches: &Batches,
        design: &Design,
        sample: Vec<Vec<usize>>,
        settings: &Settings,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        let known = RowDesign::of(&design.batches, batches);
        let covariates = Covariates::new(&known, design);
        require_room_for_fit(points, design, &sample, covariates.count(), settings)?;
        let pooled = select(points, &sample.concat());
        let bookkeeping = bookkeeping_columns_of_one(&pooled, settings)?;
        let is_measured = |k: &usize| {
            let is_flag = pooled
                .column(*k)
                .iter()
                .all(|&value| value == 0.0 || value == 1.0 || value.is_nan());
            let varies = Profile::new(pooled.column(*k).iter().copied()).spread > 0.0;
            varies
                && !is_flag
                && settings.feature(*k) != Feature::Indicator
                && !bookkeeping.contains(k)
        };
        let fitting = Fitting {
            estimator: Estimator::new(&covariates, &known, design, monitor)?,
            columns: (0..points.ncols()).filter(is_measured).collect(),
            matched: design.select(&sample.concat()),
            design,
            points,
            known,
            sample,
            covariates,
            bookkeeping,
            settings,
            monitor,
        };
        let constraints = constraints(&pooled, &fitting.columns);
        drop(pooled);

        let mut rescaled = fitting.rescaled(Array2::ones((design.count(), points.ncols())))?;
        let slopes = fitting.slopes(&rescaled)?;
        if slopes != rescaled.slopes {
            rescaled = fitting.rescaled(slopes)?;
        }
        let (centres, prototypes) = fitting.prototypes(&mut rescaled)?;
        let offsets = fitting.offsets(&rescaled, &centres, &prototypes)?;
        let maps = fitting.maps(&rescaled, prototypes, &offsets, &constraints);
        Ok(Self { embedding: rescaled.embedding, maps, keeps_gaps: settings.keep_gaps })
    }
}

struct Fitting<'a> {
    points: &'a Array2<f64>,
    design: &'a Design,
    known: RowDesign<'a>,
    /// The rows of each batch that are matched, and their design.
    sample: Vec<Vec<usize>>,
    matched: Design,
    covariates: Covariates,
    estimator: Option<Estimator<'a>>,
    bookkeeping: Vec<usize>,
    /// Those that are corrected: not the text, flags, times and running numbers.
    columns: Vec<usize>,
    settings: &'a Settings,
    monitor: &'a dyn Monitor,
}

/// The batches once their columns have been multiplied by `slopes`.
struct Rescaled {
    slopes: Array2<f64>,
    embedding: Embedding,
    /// What each of the covariates' terms adds to each column.
    effects: Array2<f64>,
    /// The sample on the axes, and how its batches are laid over each other there.
    places: Array2<f64>,
    overlay: Overlay,
}

impl Fitting<'_> {
    fn rescaled(&self, slopes: Array2<f64>) -> Result<Rescaled> {
        let Self { points, sample, known, settings, monitor, .. } = self;
        let space = Space::new(points, sample, &slopes, &self.bookkeeping, settings)?;
        let mut effects = Array2::zeros((self.covariates.count(), points.ncols()));
        if let Some(estimator) = &self.estimator {
            for columns in self.columns.chunks(BLOCK) {
                proceed(*monitor)?;
                let found = estimator.slopes(&self.complete(&space, &slopes, columns));
                columns
                    .iter()
                    .zip(found.columns())
                    .for_each(|(&k, column)| effects.column_mut(k).assign(&column));
            }
        }
        let embedding = Embedding {
            effects: in_standard_layout(space.along_axes(&effects)),
            covariates: self.covariates.clone(),
            metrics: Vec::new(),
            space,
        };
        let places = stacked(
            &sample
                .iter()
                .map(|rows| embedding.on_axes(points, rows, known, 0))
                .collect::<Vec<_>>(),
        );
        let overlay = overlay(&places, &self.matched, settings, *monitor)?;
        Ok(Rescaled { slopes, embedding, effects, places, overlay })
    }

    /// A cell without its batch's gain, about the centre of all batches. An outlier is pulled in.
    fn value(&self, space: &Space, slopes: &Array2<f64>, (row, k): (usize, usize)) -> f64 {
        let batch = self.design.batches[row] as usize;
        let Coordinates { limits, centre, .. } = &space.batches[batch];
        (limits.clip(k, self.points[[row, k]]) - centre[k]) * slopes[[batch, k]]
            + (centre[k] - space.centre[k])
    }

    /// The values of a few columns in all rows, with the batch's median in each gap.
    fn complete(&self, space: &Space, slopes: &Array2<f64>, columns: &[usize]) -> Array2<f64> {
        Array2::from_shape_fn((self.points.nrows(), columns.len()), |(row, position)| {
            let (k, batch) = (columns[position], &space.batches[self.design.batches[row] as usize]);
            Some(self.value(space, slopes, (row, k)))
                .filter(|value| !value.is_nan())
                .unwrap_or(batch.centre[k] - space.centre[k])
        })
    }

    /// Those that undo the gains, which are compared within the classes, or else within the clusters.
    fn slopes(
        &self,
        Rescaled { slopes, embedding, effects, places, overlay }: &Rescaled,
    ) -> Result<Array2<f64>> {
        let (rows, mut all) = (self.sample.concat(), slopes.clone());
        let populations = populations(
            &overlay.apply(places, &self.matched),
            &self.matched.classes,
            self.monitor,
        )?;
        let values = Array2::from_shape_fn((rows.len(), self.columns.len()), |(row, k)| {
            self.value(&embedding.space, slopes, (rows[row], self.columns[k]))
        });
        let values = values
            - self
                .covariates
                .terms(&self.known, &rows)
                .dot(&effects.select(Axis(1), &self.columns));
        let found = gains::slopes(&values, &self.matched, &populations, self.design.reference);
        self.columns
            .iter()
            .zip(found.columns())
            .for_each(|(&k, column)| all.column_mut(k).assign(&column));
        Ok(all)
    }

    /// The populations' common centres, and where each batch has them. This completes the placing.
    fn prototypes(
        &self,
        Rescaled { embedding, places, overlay, .. }: &mut Rescaled,
    ) -> Result<(Centres, Vec<Prototypes>)> {
        let (centres, offsets) = matched(places, overlay, &self.matched, self.monitor)?;
        let root = whitening(&inverse(&centres.metric)).reversed_axes();
        let classes = centres.classes.last().map_or(0, |last| last + 1);
        let ends: Vec<usize> = (0..classes)
            .map(|class| centres.classes.partition_point(|&other| other <= class))
            .collect();
        let of_batch = |(batch, offsets): (usize, ArrayView2<f64>)| {
            let in_batch = (&centres.centres + &offsets - overlay.shifts.row(batch)).dot(&root);
            let metric = &root * &overlay.gains.row(batch).insert_axis(Axis(1));
            (
                in_standard_layout(metric),
                Prototypes {
                    centres: in_standard_layout(in_batch),
                    ends: ends.clone(),
                    width: WIDTH,
                },
            )
        };
        let prototypes;
        (embedding.metrics, prototypes) = offsets.outer_iter().enumerate().map(of_batch).unzip();
        Ok((centres, prototypes))
    }

    /// By batch, prototype and column.
    fn offsets(
        &self,
        rescaled: &Rescaled,
        centres: &Centres,
        prototypes: &[Prototypes],
    ) -> Result<Array3<f64>> {
        let parts: Vec<_> = self.points.axis_chunks_iter(Axis(0), ROWS_AT_ONCE).collect();
        let of_part = |(part, points): (usize, ArrayView2<f64>)| {
            proceed(self.monitor)?;
            let (mut shares, mut near, mut places) =
                (Memberships::default(), Vec::new(), vec![0; points.nrows()]);
            for (batch, rows, assignment) in
                rescaled.embedding.assign(&points.to_owned(), &self.known, part * ROWS_AT_ONCE)
            {
                for (k, &row) in rows.iter().enumerate() {
                    prototypes[batch].near(
                        point(&assignment.places, k),
                        assignment.classes[k],
                        &mut near,
                    );
                    places[row] = shares.len();
                    shares.push(near.iter().map(|&(k, share)| (k as u32, share as f32)));
                }
            }
            Ok(shares.select(&places))
        };
        let mut shares = Memberships::default();
        for part in parts.into_par_iter().enumerate().map(of_part).collect::<Result<Vec<_>>>()? {
            shares.append(&part);
        }
        let model = OffsetModel::local(self.design, &shares, centres);
        let mut offsets =
            Array3::zeros((self.design.count(), centres.count(), self.points.ncols()));
        for wave in self.columns.chunks(BLOCK * rayon::current_num_threads()) {
            let of_block = |columns: &[usize]| self.of_columns(rescaled, &model, columns);
            for (columns, found) in wave
                .chunks(BLOCK)
                .zip(wave.par_chunks(BLOCK).map(of_block).collect::<Result<Vec<_>>>()?)
            {
                columns
                    .iter()
                    .zip(found.axis_iter(Axis(2)))
                    .for_each(|(&k, column)| offsets.slice_mut(s![.., .., k]).assign(&column));
            }
        }
        Ok(offsets)
    }

    /// The offsets of a few columns.
    fn of_columns(
        &self,
        rescaled: &Rescaled,
        model: &OffsetModel,
        columns: &[usize],
    ) -> Result<Array3<f64>> {
        // Each round puts into the gaps what the last one expects there.
        let (points, mut values) =
            (self.points, self.complete(&rescaled.embedding.space, &rescaled.slopes, columns));
        let gaps: Vec<usize> = (0..points.nrows())
            .filter(|&row| columns.iter().any(|&k| points[[row, k]].is_nan()))
            .collect();
        let mut round = if gaps.is_empty() { SWEEPS } else { 1 };
        loop {
            proceed(self.monitor)?;
            let effects = self.estimator.as_ref().map(|estimator| estimator.effects(&values));
            let rest = effects.as_ref().map(|effects| in_standard_layout(&values - effects));
            let estimate = model.fit(rest.as_ref().unwrap_or(&values));
            if round == SWEEPS {
                return Ok(estimate.offsets);
            }
            round += 1;
            for &row in &gaps {
                let mut expected = effects
                    .as_ref()
                    .map_or(vec![0.0; columns.len()], |effects| effects.row(row).to_vec());
                model.add(row, &estimate.means, 1.0, &mut expected);
                for position in (0..columns.len()).filter(|&k| points[[row, columns[k]]].is_nan()) {
                    values[[row, position]] = expected[position];
                }
            }
        }
    }

    fn maps(
        &self,
        rescaled: &Rescaled,
        prototypes: Vec<Prototypes>,
        offsets: &Array3<f64>,
        constraints: &Constraints,
    ) -> Vec<Option<Map>> {
        let Self { points, design, settings, .. } = *self;
        let strength = if let Choice::Given(strength) = settings.strength { strength } else { 1.0 };
        let members = design.members((0..points.nrows()).filter(|&row| design.weights[row] > 0.0));
        let (all, free) =
            (OutlierLimits::extent(points, &members.concat()), OutlierLimits::none(points.ncols()));
        let fixed: Vec<usize> =
            (0..points.ncols()).filter(|k| self.columns.binary_search(k).is_err()).collect();
        let map = |(batch, prototypes): (usize, Prototypes)| {
            let (rows, slopes, coordinates) = (
                &members[batch],
                rescaled.slopes.row(batch),
                &rescaled.embedding.space.batches[batch],
            );
            let pivots: Array1<f64> = &aview1(&coordinates.centre) * (1.0 - &slopes);
            let offsets = in_standard_layout(&pivots - &offsets.index_axis(Axis(0), batch));
            // A covariate's effect may lead beyond all rows, and the range of a few would give them away.
            let is_bounded = self.estimator.is_none() && rows.len() >= FEWEST_ROWS;
            Map {
                range: if is_bounded {
                    coordinates.limits.narrowed_to(points, rows)
                } else {
                    free.clone()
                },
                bounds: if is_bounded { all.widened(OVERSHOOT) } else { free.clone() },
                tail_gains: tail_gains(
                    &slopes.to_vec(),
                    [&OutlierLimits::extent(points, rows), &all],
                ),
                field: Field { slopes: slopes.to_vec(), prototypes, offsets },
                straightening: Vec::new(),
                matching: None,
                by_rank: Vec::new(),
                fixed: fixed.clone(),
                constraints: constraints.clone(),
                strength,
            }
        };
        let moves =
            |batch: usize| design.count() > 1 && strength > 0.0 && design.reference != Some(batch);
        prototypes.into_iter().enumerate().map(|batch| moves(batch.0).then(|| map(batch))).collect()
    }
}

/// The rows' classes, or else their clusters. Rows without a label may be of kinds that no labelled
/// row is, so if only some have one, the classes are cut along the clusters.
fn populations(
    places: &Array2<f64>,
    classes: &[Option<u32>],
    monitor: &dyn Monitor,
) -> Result<Vec<u32>> {
    let of =
        |labels: Vec<u32>| completed(labels, places, &Coordinates::plain(places.ncols()), monitor);
    let nearest = of(classes.iter().map(|class| class.unwrap_or(Marginals::UNLABELLED)).collect())?;
    if classes.iter().all(|class| class.is_some() == classes[0].is_some()) {
        return Ok(nearest);
    }
    let clusters = of(vec![Marginals::UNLABELLED; classes.len()])?;
    let count = clusters.iter().max().map_or(1, |last| last + 1);
    Ok(nearest.iter().zip(clusters).map(|(class, cluster)| class * count + cluster).collect())
}

/// Sums and orders among the columns are kept, but not whole numbers, whose rounding would undo a small offset.
fn constraints(pooled: &Array2<f64>, columns: &[usize]) -> Constraints {
    let rows = select(pooled, &thinned(&Vec::from_iter(0..pooled.nrows()), SAMPLE_ROWS));
    let mut relations = Relations::find(&rows, columns);
    relations.orders.retain(|order| order.is_telling(&rows));
    relations.orders.iter_mut().for_each(|order| order.may_swap = false);
    let related: HashSet<usize> = relations.columns().collect();
    let kind = |k: usize| ValueKind {
        spread: if related.contains(&k) {
            Profile::new(rows.column(k).iter().copied()).spread
        } else {
            0.0
        },
        ..ValueKind::ANY
    };
    Constraints { kinds: (0..rows.ncols()).map(kind).collect(), relations }
}

fn require_room_for_fit(
    points: &Array2<f64>,
    design: &Design,
    sample: &[Vec<usize>],
    terms: usize,
    settings: &Settings,
) -> Result<()> {
    let classes: HashSet<u32> =
        sample.iter().flatten().filter_map(|&row| design.classes[row]).collect();
    ensure!(
        classes.len() <= MOST_CLASSES,
        "the label has over {MOST_CLASSES} classes; group them, or leave it out"
    );
    let ((rows, width), matched) = (points.dim(), sample.iter().map(Vec::len).sum::<usize>());
    let (prototypes, depth) =
        (classes.len().max(Centres::count_for(matched, FINE)), width.min(AXES));
    // Whatever is worked on is held in about so many versions at once.
    const COPIES: usize = 4;
    let numbers = [
        // The rows with their shares and a block of values, and their covariates as given and as terms.
        rows * (width + prototypes.min(FINE) + COPIES * BLOCK + 2 * terms),
        // The sample, and its costs.
        matched * (COPIES * width + 2 * prototypes + terms),
        // The equations, and the maps.
        2 * COPIES * (prototypes.pow(2) + terms.pow(2)),
        design.count()
            * (prototypes * (2 * width + COPIES * depth + BLOCK)
                + COPIES * COPIES * width
                + depth * depth),
    ];
    let remedy =
        "use fewer rows, features or batches, group the values of the label and the covariates";
    require_room(numbers.iter().sum(), settings.memory_limit, "the correction", remedy)
}
