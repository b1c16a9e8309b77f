//! The first look at two tables: their samples, the classes' drift, and any new population.

use super::explanations::class_drift::{ClassDrift, FreeParameters};
use super::novelty::Novelty;
use crate::geometry::columns::map_columns;
use crate::geometry::metric::Metric;
use crate::geometry::placement::{Placement, Scaling};
use crate::solver::layout::{Layout, with_mass};
use crate::solver::marginals::Marginals;
use crate::support::constants::{FEW_ROWS, NEGLIGIBLE, SAMPLE_ROWS};
use crate::support::{Monitor, Result, Side};
use crate::table::profile::Profile;
use crate::table::samples::Samples;
use crate::table::scales::{Scales, is_other_unit};
use crate::table::tables::Tables;
use crate::transport::between::summarise;
use crate::transport::settings::{Choice, Settings};

pub struct Comparison {
    /// The masses as they were given.
    pub layout: Layout,
    /// Each class's share of the source itself.
    pub usual_shares: Vec<f64>,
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
        let mut layout = Layout::without_check(marginals, shape, None)?;
        let usual_shares = layout.shares.clone();
        // Estimated shares will allow for the target's labels, so the source's need not.
        if !estimates_shares {
            layout = Layout::new(marginals, shape, settings.given_shares())?;
        }
        refuse_bad_rows(tables, &layout, settings)?;
        if settings.model_drift && settings.given_shares().is_some() {
            // The rows of a class without a share must still be known by their looks.
            let shares: Vec<f64> = layout
                .shares
                .iter()
                .zip(&usual_shares)
                .map(|(share, usual)| share.max(NEGLIGIBLE * usual))
                .collect();
            layout = Layout::without_check(marginals, shape, Some(&shares))?;
        }
        // A stated plan is the same wherever the target lies and whatever its scale, so its shares must be too.
        let is_free = !settings.model_drift && settings.strength != Choice::Auto;
        let ratios = scales.spread_ratios(settings);
        let units = if is_free { ratios.clone() } else { units(tables, scales, &layout, settings) };
        let mut samples = Samples::draw(tables, scales, &layout, units, SAMPLE_ROWS, settings);
        let free = FreeParameters {
            shares: estimates_shares && marginals.outcomes.is_none(),
            offset: is_free,
        };
        let drift = ClassDrift::fit(&samples, &ratios, free, monitor)?;
        let undrifted =
            settings.model_drift.then(|| Novelty::without_drift(&samples, &drift)).flatten();
        let (mut novelty, has_population) = undrifted
            .map_or_else(|| Novelty::new(&samples, &drift, 1.0), |novelty| (novelty, true));
        let is_marked = novelty.mark(tables);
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
        }
        if settings.model_drift {
            novelty.forget_rows(tables, &layout.masses(Side::Target));
        }
        Ok(Self { layout, usual_shares, samples, drift, novelty, target_masses })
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

/// For each column, the target's unit over the source's: the ratio of their spreads if that is far
/// from 1, and otherwise 1. A target that is as narrow as one of the classes may just be that class.
fn units(tables: &Tables, scales: &Scales, layout: &Layout, settings: &Settings) -> Vec<f64> {
    let unit = |ratio: f64| if is_other_unit(ratio) { ratio } else { 1.0 };
    let units: Vec<f64> = scales.spread_ratios(settings).into_iter().map(unit).collect();
    if !settings.model_drift || units.iter().all(|&unit| unit >= 1.0) {
        return units;
    }
    let (labels, mut spreads) = (&tables.marginals.labels, scales.spreads.clone());
    let mut rows = tables.orders[0].thinned(&layout.masses(Side::Source), SAMPLE_ROWS);
    rows.sort_by_key(|&row| labels[row]);
    for class in
        rows.chunk_by(|&x, &y| labels[x] == labels[y]).filter(|class| class.len() >= FEW_ROWS)
    {
        let of_class = map_columns([(&tables.domains[Side::Source], class)], |_, [values]| {
            Profile::new(values.iter().copied()).spread
        });
        spreads[0]
            .iter_mut()
            .zip(of_class)
            .for_each(|(narrowest, of_class)| *narrowest = narrowest.min(of_class));
    }
    let is_a_class = |ratio: f64, narrowest: f64| ratio < 1.0 && unit(narrowest) >= 1.0;
    units
        .into_iter()
        .zip(scales.ratios_of(&spreads, settings))
        .map(|(ratio, narrowest)| if is_a_class(ratio, narrowest) { 1.0 } else { ratio })
        .collect()
}
