//! From the user's columns to a checked problem, and from the solver's faults back to them.

use gsot::{ClassShares, Fit, Marginals, Monitor, Settings, Side, Solution, Status};
use ndarray::Array2;
use polars::prelude::*;
use serde::Deserialize;

use crate::columns::features::{Expected, Features, Signature};
use crate::columns::labels::{Classes, Labels};
use crate::columns::{Missing, Name, broadcast, is_number, numbers};
use crate::error::{Error, Result, bail};
use crate::options::{Options, Shares};

/// What an input column is for.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    Features,
    Label,
    Weight,
    Target,
    IsTarget,
    TargetWeight,
    TargetLabel,
    Cost,
    /// The target's columns as one struct, so that a lazy target is collected once. A field's
    /// name is its role, a space, and the column's name.
    TargetFrame,
}

pub struct Inputs(Vec<(Role, Series)>);

impl Inputs {
    pub fn new(columns: impl Iterator<Item = (Role, Series)>) -> Result<Self> {
        let mut inputs = Vec::new();
        for (role, series) in columns {
            if role != Role::TargetFrame {
                inputs.push((role, series));
                continue;
            }
            for field in series.struct_()?.fields_as_series() {
                let (role, name) = field.name().split_once(' ').unwrap_or_default();
                inputs.push((
                    serde_json::from_value(role.into())?,
                    field.clone().with_name(name.into()),
                ));
            }
        }
        Ok(Self(inputs))
    }

    pub fn get(&self, role: Role) -> Option<&Series> {
        self.0.iter().find(|(own, _)| *own == role).map(|(_, series)| series)
    }

    pub fn require(&self, role: Role) -> Result<&Series> {
        self.get(role).ok_or_else(|| Error::Input(format!("the input {role:?} is missing")))
    }
}

/// The rows of one frame that take part.
#[derive(Clone, Debug)]
pub struct Members {
    /// The column that holds their features.
    pub name: Name,
    /// The frame's height.
    pub len: usize,
    pub rows: Vec<usize>,
}

impl Members {
    fn all(series: &Series, side: Side) -> Self {
        Self { name: Name::of(series, side), len: series.len(), rows: (0..series.len()).collect() }
    }

    fn column(&self, inputs: &Inputs, role: Role) -> Result<Option<(Series, Name)>> {
        let side = self.name.side;
        let named =
            |series: &Series| Ok((broadcast(series, self.len, side)?, Name::of(series, side)));
        inputs.get(role).map(named).transpose()
    }

    /// Reads every row's weight, leaving out the members that have none.
    fn weights(
        &mut self,
        inputs: &Inputs,
        role: Role,
        missing: Missing,
    ) -> Result<Option<(Vec<f64>, Name)>> {
        let Some((series, name)) = self.column(inputs, role)? else { return Ok(None) };
        if !is_number(series.dtype()) {
            bail!("{name} holds {} values, but weights must be numeric; cast it", series.dtype());
        }
        let weights = numbers(&series)?;
        missing.apply(&mut self.rows, &name, |row| weights[row].is_nan())?;
        if let Some(&row) =
            self.rows.iter().find(|&&row| weights[row] < 0.0 || weights[row].is_infinite())
        {
            bail!(
                "{name} has the weight {:?} in row {row}; weights must be finite and not negative",
                weights[row]
            );
        }
        Ok(Some((weights, name)))
    }

    /// The members' weights, once it is settled who they are.
    fn own_weights(&self, weights: Option<(Vec<f64>, Name)>) -> Result<Option<Vec<f64>>> {
        if self.rows.is_empty() {
            let Name { column, side } = &self.name;
            let state = if self.len == 0 { "it has no rows" } else { "no row is left for it" };
            bail!(
                "the {side} is empty ({state} in column {:?}); each side needs at least one complete row",
                column.as_str()
            );
        }
        let Some((weights, name)) = weights else { return Ok(None) };
        let weights: Vec<f64> = self.rows.iter().map(|&row| weights[row]).collect();
        if weights.iter().all(|&weight| weight == 0.0) {
            bail!("every weight in {name} is zero; give at least one row a positive weight");
        }
        Ok(Some(weights))
    }
}

/// How the solver's rows and classes relate to the user's.
#[derive(Clone, Debug)]
pub struct Index {
    pub members: [Members; 2],
    pub classes: Classes,
}

/// A solved problem between features.
pub struct Fitted {
    pub fit: Fit,
    pub index: Index,
    pub signature: Signature,
    /// The target's points, when they share the source's column and so come back with it.
    pub shared_target: Option<Array2<f64>>,
}

pub fn fit(
    inputs: &Inputs,
    options: &Options,
    settings: &Settings,
    monitor: &dyn Monitor,
) -> Result<Fitted> {
    let (missing, limit) = (options.missing, settings.memory_limit);
    let column = inputs.require(Role::Features)?;
    let features = Features::read(column, Side::Source, None, limit)?;
    let signature = features.signature.clone();
    let (mut members, own_target) = match inputs.get(Role::IsTarget) {
        Some(is_target) => (split(column, is_target, missing)?, None),
        None => {
            let target = inputs.require(Role::Target)?;
            let members = [Members::all(column, Side::Source), Members::all(target, Side::Target)];
            let expected = (members[0].len > column.null_count())
                .then_some(Expected { signature: &signature, owner: "the source" });
            (members, Some(Features::read(target, Side::Target, expected, limit)?))
        }
    };
    for (features, Members { name, rows, .. }) in
        [&features, own_target.as_ref().unwrap_or(&features)].iter().zip(&mut members)
    {
        features.screen(rows, name, missing)?;
    }
    let (index, marginals, settings) = annotate(inputs, members, options, settings)?;
    let [source, target] = &index.members;
    let (target, shared_target) = match own_target {
        Some(features) => (features.into_rows(&target.rows), None),
        None => (features.select(&target.rows), Some(features.select(&target.rows))),
    };
    let fit = gsot::fit(features.into_rows(&source.rows), target, &marginals, &settings, monitor);
    let fit = fit.map_err(|error| index.explain(error))?;
    require_certificate(fit.solution(), options, &settings)?;
    Ok(Fitted { fit, index, signature, shared_target })
}

/// Solves for a cost matrix, given as one array for each source row.
pub fn solve(
    inputs: &Inputs,
    options: &Options,
    settings: &Settings,
    monitor: &dyn Monitor,
) -> Result<(Solution, Index)> {
    let column = inputs.require(Role::Cost)?;
    let cost = Features::read(column, Side::Source, None, settings.memory_limit)?;
    let n = cost.signature.width;
    let target = Members { name: Name::of(column, Side::Target), len: n, rows: (0..n).collect() };
    let members = [Members::all(column, Side::Source), target];
    let (index, marginals, settings) = annotate(inputs, members, options, settings)?;
    let cost = cost.into_rows(&index.members[0].rows);
    let solution = gsot::solve(cost.view(), &marginals, &settings, monitor)
        .map_err(|error| index.explain(error))?;
    require_certificate(&solution, options, &settings)?;
    Ok((solution, index))
}

/// Divides one frame's rows between the source and the target.
fn split(features: &Series, is_target: &Series, missing: Missing) -> Result<[Members; 2]> {
    let name = Name::of(is_target, Side::Source);
    if !is_target.dtype().is_bool() {
        bail!(
            "is_target must be boolean, but {name} holds {} values; compare it with a value",
            is_target.dtype()
        );
    }
    let flags: Vec<Option<bool>> =
        broadcast(is_target, features.len(), Side::Source)?.bool()?.iter().collect();
    let mut members = [Side::Source, Side::Target].map(|side| Members::all(features, side));
    missing.apply(&mut members[0].rows, &name, |row| flags[row].is_none())?;
    members[0].rows.retain(|&row| flags[row] == Some(false));
    members[1].rows.retain(|&row| flags[row] == Some(true));
    Ok(members)
}

/// Reads the labels and weights, and leaves out the rows that lack them.
fn annotate(
    inputs: &Inputs,
    members: [Members; 2],
    options: &Options,
    settings: &Settings,
) -> Result<(Index, Marginals, Settings)> {
    let ([mut source, mut target], missing) = (members, options.missing);
    let weights = source.weights(inputs, Role::Weight, missing)?;
    let target_weights = target.weights(inputs, Role::TargetWeight, missing)?;
    let column = inputs.require(Role::Label)?;
    let name = Name::of(column, Side::Source);
    let labels = Labels::read(&broadcast(column, source.len, Side::Source)?, &source.rows, name)?;
    missing.apply(&mut source.rows, labels.name(), |row| labels.is_missing(row))?;
    let classes = labels.classes()?;

    let mut marginals = Marginals::new(
        labels.numbered(&source.rows, &classes, "", "")?.into_iter().flatten().collect(),
    );
    marginals.weights = source.own_weights(weights)?;
    marginals.target_weights = target.own_weights(target_weights)?;
    if let Some((column, name)) = target.column(inputs, Role::TargetLabel)? {
        let known = Labels::read(&column, &target.rows, name)?;
        marginals.target_labels = Some(known.numbered(
            &target.rows,
            &classes,
            "the source",
            "correct it, or set it to null",
        )?);
    }
    let mut settings = settings.clone();
    if let Some(Shares::Given(given)) = &options.class_shares {
        settings.class_shares = ClassShares::Given(classes.order_shares(given, labels.name())?);
    }
    Ok((Index { members: [source, target], classes }, marginals, settings))
}

impl Index {
    /// Restates the solver's error in the user's rows and labels.
    pub fn explain(&self, error: gsot::Error) -> Error {
        match error {
            gsot::Error::Row { side, row, fault } => {
                let Members { name, rows, .. } = &self.members[side as usize];
                Error::Input(format!("row {} of {name} {fault}", rows[row]))
            }
            gsot::Error::Infeasible { class, needed, available } => Error::Input(format!(
                "target_label makes the masses infeasible: the rows labelled {} are {:.2}% of the target, but that class \
                 is only {:.2}% of the source; pass class_shares=\"estimate\" or shares that allow for them",
                self.classes.0[class as usize],
                100.0 * needed,
                100.0 * available
            )),
            error => error.into(),
        }
    }
}

fn require_certificate(solution: &Solution, options: &Options, settings: &Settings) -> Result<()> {
    let report = &solution.report;
    let remedy = match report.status {
        Status::Converged => return Ok(()),
        _ if !options.is_strict() => return Ok(()),
        Status::MaxIter => "raise max_iter or tol",
        _ => "progress had stopped, so a higher max_iter will not help; raise tol or smoothness",
    };
    Err(Error::Unconverged(format!(
        "the solve did not converge in {} iterations: the marginal error is {:.1e} and the duality gap {:.1e}, against \
         tol={:e}; {remedy}, or pass strict=False to take the plan as it is",
        report.iterations, report.marginal_error, report.duality_gap, settings.tol
    )))
}
