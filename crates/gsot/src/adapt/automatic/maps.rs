//! From a field to a whole map, in either direction.

use ndarray::Array2;

use super::adapted::{Assigner, Maps};
use super::context::Context;
use crate::geometry::columns::map_columns;
use crate::geometry::points::{all_rows, select};
use crate::map::curves::Curve;
use crate::map::field::{Assignment, Field};
use crate::map::matching::Matching;
use crate::map::{Map, tail_gains};
use crate::support::Side;
use crate::table::constraints::Constraints;
use crate::table::distribution::{Distribution, Weighted};
use crate::table::outliers::OutlierLimits;
use crate::table::tails;
use crate::transport::settings::{Choice, Feature};

/// How far beyond the source's extent a row may come back, as a share of that extent. A straight
/// way back would fling out the tail of a curved response.
const OVERSHOOT: f64 = 0.25;

/// The way to the target.
pub struct Forward<'a> {
    pub field: Field,
    /// What the tails are stretched by.
    pub stretch: &'a [f64],
    /// `None` unless the columns are to take the target's distributions.
    pub matching: Option<MatchingSample<'a>>,
}

/// The way to the source.
pub struct Backward {
    pub straightening: Vec<Curve>,
    pub field: Field,
}

impl From<Field> for Backward {
    fn from(field: Field) -> Self {
        Self { straightening: Vec::new(), field }
    }
}

/// What both ways know of the columns.
pub struct Columns {
    constraints: Constraints,
    /// Of each table's sample, and of both.
    extents: [OutlierLimits; 2],
    both: OutlierLimits,
    fixed: Vec<usize>,
    by_rank: Vec<(usize, Curve)>,
}

/// What the columns are matched by.
pub struct MatchingSample<'a> {
    /// The source's sample, and what it looks like.
    pub origins: Array2<f64>,
    pub assignment: &'a Assignment,
    /// Each sample's masses among the rows that have a partner in the other table.
    pub masses: [&'a [f64]; 2],
    pub skill: f64,
}

impl Context<'_> {
    /// Whether the columns are matched, which they are by default if `usually`.
    pub fn matches_values(&self, usually: bool) -> bool {
        if let Choice::Given(matches) = self.settings.match_values { matches } else { usually }
    }

    /// That of one side's sample, outliers aside.
    fn range(&self, side: Side) -> OutlierLimits {
        self.scales.coordinates[side as usize]
            .limits
            .narrowed_to(&self.tables.domains[side], &self.samples().rows[side as usize])
    }

    /// One side's sample as a map takes it.
    pub fn origins(&self, side: Side) -> Array2<f64> {
        let mut origins = select(&self.tables.domains[side], &self.samples().rows[side as usize]);
        self.range(side).clip_all(&mut origins);
        origins
    }

    pub fn maps(
        &self,
        assigner: Option<Assigner>,
        forward: Forward,
        back: Backward,
        strength: f64,
    ) -> Maps {
        let columns = self.columns();
        let back = self.back(&columns, back, strength);
        Maps { assigner, forth: self.forth(columns, forward, strength), back }
    }

    pub fn columns(&self) -> Columns {
        let (Self { tables, scales, settings, .. }, samples) = (self, self.samples());
        let extents = Side::BOTH.map(|side| {
            OutlierLimits::extent(&tables.observed()[side], &samples.rows[side as usize])
        });
        let mut both = extents[0].clone();
        both.widen_to(&extents[1]);
        let is_fixed = |&k: &usize| {
            settings.feature(k) == Feature::Indicator
                || scales.kept.contains(&k)
                || both.span(k) == 0.0
        };
        let fixed: Vec<usize> = (0..tables.domains.width()).filter(is_fixed).collect();
        Columns {
            constraints: Constraints::of(tables.observed(), samples, scales, settings),
            by_rank: self.by_rank(&fixed),
            extents,
            both,
            fixed,
        }
    }

    pub fn back(&self, columns: &Columns, back: Backward, strength: f64) -> Map {
        let Columns { constraints, extents: [source, target], fixed, by_rank, .. } = columns;
        let reversed = |(k, curve): &(usize, Curve)| {
            (*k, Curve { from: curve.to.clone(), to: curve.from.clone() })
        };
        let mut slopes = back.field.slopes.clone();
        slopes
            .iter_mut()
            .zip(&back.straightening)
            .for_each(|(slope, curve)| *slope *= curve.tail_gain());
        Map {
            range: self.range(Side::Target),
            tail_gains: tail_gains(&slopes, [target, source]),
            straightening: back.straightening,
            field: self.without_indicators(back.field),
            matching: None,
            by_rank: by_rank.iter().map(reversed).collect(),
            bounds: source.widened(OVERSHOOT),
            strength,
            fixed: fixed.clone(),
            constraints: constraints.clone(),
        }
    }

    fn forth(&self, columns: Columns, forward: Forward, strength: f64) -> Map {
        let Columns { constraints, extents: [source, target], both, fixed, by_rank } = columns;
        let field = self.without_indicators(forward.field);
        let matching =
            forward.matching.map(|sample| self.matching(&field, sample, strength, &fixed));
        Map {
            range: self.range(Side::Source),
            tail_gains: tail_gains(forward.stretch, [&source, &target]),
            straightening: Vec::new(),
            field,
            bounds: both.widened(1.0),
            constraints: if matching.is_some() {
                self.matched(constraints, strength)
            } else {
                constraints
            },
            matching,
            by_rank,
            strength,
            fixed,
        }
    }

    /// Their offsets are never used, and would make a saved model grow with a text's values.
    fn without_indicators(&self, mut field: Field) -> Field {
        for k in (0..field.slopes.len()).filter(|&k| self.settings.feature(k) == Feature::Indicator)
        {
            field.offsets.column_mut(k).fill(0.0);
        }
        field
    }

    fn by_rank(&self, fixed: &[usize]) -> Vec<(usize, Curve)> {
        let samples = self.samples();
        let tables = samples.weighted(self.tables.observed(), &samples.source.masses);
        let curve = |k: usize| {
            let [from, to] = [0, 1].map(|side| {
                let (Weighted { points, rows, masses }, limits) =
                    (tables[side], &self.scales.coordinates[side].limits);
                let values = rows.iter().map(|&row| points[[row, k]]).zip(masses.iter().copied());
                Distribution::new(values.filter(|&(value, _)| limits.clip(k, value) == value))
            });
            Some((k, Curve::between(&from?, &to?)))
        };
        let is_ranked =
            |k: &usize| tails::is_ranked(self.scales.tail_weights[*k]) && !fixed.contains(k);
        let columns = (0..self.scales.tail_weights.len()).filter(is_ranked);
        columns.filter(|_| self.matches_values(true)).filter_map(curve).collect()
    }

    fn matching(
        &self,
        field: &Field,
        MatchingSample { origins: mut moved, assignment, masses, skill }: MatchingSample,
        strength: f64,
        fixed: &[usize],
    ) -> Matching {
        let samples = self.samples();
        field.apply(&mut moved, assignment);
        let [source, target] = samples.weighted(self.tables.observed(), &samples.source.masses);
        let tables = [
            Weighted { points: &moved, rows: &all_rows(&moved), masses: masses[0] },
            source,
            Weighted { masses: masses[1], ..target },
        ];
        Matching::fit(
            tables,
            self.scales.coordinates.each_ref().map(|coordinates| &coordinates.limits),
            (skill, strength),
            fixed,
        )
    }

    /// Matched columns take the target's values, so none need stay at an end of its scale, and one
    /// that arrives is whole if the target's is.
    fn matched(&self, mut constraints: Constraints, strength: f64) -> Constraints {
        let target = (&self.tables.observed()[Side::Target], &self.samples().rows[1][..]);
        let are_whole = map_columns([target], |_, [values]| {
            strength == 1.0 && values.iter().all(|value| value.is_nan() || value.fract() == 0.0)
        });
        for (kind, is_whole) in constraints.kinds.iter_mut().zip(are_whole) {
            (kind.shared_ends, kind.is_whole) = ([false; 2], kind.is_whole || is_whole);
        }
        constraints
    }
}
