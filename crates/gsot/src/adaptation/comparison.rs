//! The first look at two tables: their samples, the classes' drift, and any new population.

use super::choices::Choices;
use super::columns::scales::{Scales, is_other_unit};
use super::members::class_drift::{ClassDrift, Freedom};
use super::novelty::Novelty;
use super::sample::order::SAMPLE_ROWS;
use super::sample::samples::Samples;
use super::sample::tables::Tables;
use super::settings::{Choice, Settings};
use super::shift::Shift;
use super::transport::summarise;
use crate::geometry::metric::Metric;
use crate::geometry::placement::{Placement, Scaling};
use crate::solver::layout::{Layout, with_mass};
use crate::solver::marginals::Marginals;
use crate::support::{Monitor, Result, Side};

pub struct Comparison {
    /// The masses as they were given.
    pub layout: Layout,
    /// Without any new population.
    pub samples: Samples,
    pub drift: ClassDrift,
    pub novelty: Novelty,
    /// The target's masses without any new population, summing to 1.
    pub target_masses: Vec<f64>,
}

impl Comparison {
    pub fn new(
        tables: &Tables,
        scales: &Scales,
        settings: &Settings,
        estimates_shares: bool,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        let (marginals, shape) = (&tables.marginals, tables.domains.shape());
        // Estimated shares will allow for the target's labels, so the source's need not.
        let layout = if estimates_shares {
            Layout::without_check(marginals, shape, None)?
        } else {
            Layout::new(marginals, shape, settings.given_shares())?
        };
        refuse_bad_rows(tables, &layout, settings)?;
        // A stated plan is the same wherever the target lies and whatever its scale, so its shares must be too.
        let is_free = !settings.model_drift && settings.strength != Choice::Auto;
        let ratios = scales.spread_ratios(settings);
        let unit = |&ratio: &f64| if is_free || is_other_unit(ratio) { ratio } else { 1.0 };
        let mut samples = Samples::draw(
            tables,
            scales,
            &layout,
            ratios.iter().map(unit).collect(),
            SAMPLE_ROWS,
            settings,
        );
        let freedom =
            Freedom { shares: estimates_shares && marginals.outcomes.is_none(), offset: is_free };
        let examine = |samples: &Samples| -> Result<_> {
            let drift = ClassDrift::fit(samples, &ratios, freedom, monitor)?;
            let (mut novelty, has_population) = Novelty::new(samples, &drift, 1.0);
            let is_marked = novelty.mark(tables);
            Ok((drift, novelty, has_population, is_marked))
        };
        let (mut drift, mut novelty, has_population, is_marked) = examine(&samples)?;
        let mut target_masses = layout.masses(Side::Target);
        // Rows beyond the source's may just have outcomes beyond its range.
        let is_extrapolated = settings.model_drift && marginals.outcomes.is_some();
        if (has_population || is_marked)
            && !is_extrapolated
            && settings.unmatched != Choice::Given(0.0)
        {
            let target = &tables.domains[Side::Target];
            target_masses = novelty.ordinary_masses(target, &layout, has_population, monitor)?;
            samples.keep_target_rows(&target_masses);
            if is_marked {
                // A population that only its labels reveal has misled the first estimate.
                (drift, novelty, ..) = examine(&samples)?;
            }
        }
        Ok(Self { layout, samples, drift, novelty, target_masses })
    }

    /// Tests for a shift, and writes what it finds into `choices`.
    pub fn shift(
        &self,
        tables: &Tables,
        scales: &Scales,
        settings: &Settings,
        choices: &mut Choices,
        monitor: &dyn Monitor,
    ) -> Result<Shift> {
        let shift = Shift::test(tables, scales, &self.samples, settings, monitor)?;
        (choices.shift_before, choices.shifted_features) =
            (Some(shift.size), shift.columns.clone());
        Ok(shift)
    }

    /// The masses to solve for, with these class shares or the given ones, and the share of the
    /// target that they cover.
    pub fn final_layout(
        &self,
        marginals: &Marginals,
        shares: Option<&[f64]>,
        settings: &Settings,
    ) -> Result<(Layout, f64)> {
        let shape = &self.layout.shape;
        let [_, given] = marginals.masses(*shape)?;
        let novel = with_mass(&given).into_iter().filter(|&row| self.target_masses[row] == 0.0);
        let novel: f64 = novel.map(|row| given[row]).sum();
        let shares = shares.or(settings.given_shares());
        if novel == 0.0 || settings.unmatched != Choice::Auto {
            return Ok((Layout::new(marginals, *shape, shares)?, 1.0));
        }
        let marginals =
            Marginals { target_weights: Some(self.target_masses.clone()), ..marginals.clone() };
        Ok((Layout::new(&marginals, *shape, shares)?, 1.0 - novel))
    }
}

/// The samples and the alignment would hide values that no cost can be made of.
fn refuse_bad_rows(
    Tables { domains, .. }: &Tables,
    layout: &Layout,
    settings: &Settings,
) -> Result<()> {
    let summaries = summarise(domains, layout, [&layout.a, &layout.b])?;
    if settings.metric == Metric::Cosine && settings.model_drift {
        let scaling = if settings.standardize {
            Scaling::Apart
        } else {
            Scaling::Shared(vec![1.0; domains.width()])
        };
        let placement = Placement::new(settings.metric, &scaling, &summaries);
        for side in Side::BOTH {
            placement.place(side, domains[side].view(), layout.kept(side))?;
        }
    }
    Ok(())
}
