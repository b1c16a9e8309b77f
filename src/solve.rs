//! The one path from inputs to a certified result, with faults restated in the user's terms.

use gsot::{
    LARGE_SAMPLE, Model, Monitor, Positions, Reason, Report, Schema, Settings, Side, Solution,
    Solver, Status,
};
use polars_core::prelude::*;
use serde::Deserialize;

use crate::columns::labels::Classes;
use crate::columns::name::Name;
use crate::columns::precision::refuse_rounding;
use crate::columns::shape::{Unchanged, as_result};
use crate::columns::types::{recorded_type, result_type};
use crate::columns::values::take;
use crate::error::{Error, Result};
use crate::inputs::annotations::Annotations;
use crate::inputs::roles::{Inputs, Role};
use crate::inputs::tables::{Points, read_cost, read_points, require_heights};
use crate::options::Options;
use crate::warnings::Warnings;

/// A sample that memory forces is no smaller, as it would say too little of its table.
const FEWEST_SAMPLE_ROWS: usize = 100;

const TOO_FEW_ROWS: &str = "a table or a group has too few rows to tell a shift from chance";

/// When `max_rows="auto"` samples.
#[derive(Clone, Copy, PartialEq)]
pub enum Sampling {
    Never,
    IfTooLarge,
    IfLong,
}

/// One call's options, and where its warnings go.
pub struct Job<'a> {
    pub options: &'a Options,
    pub settings: &'a Settings,
    pub warnings: &'a Warnings,
    pub monitor: &'a dyn Monitor,
}

impl Job<'_> {
    /// Runs work whose report nobody will see.
    pub fn unreported<T>(&self, work: impl FnOnce(&Job) -> T) -> T {
        let mut settings = self.settings.clone();
        settings.skips_diagnostics = true;
        work(&Job { settings: &settings, ..*self })
    }
}

/// The tables that the inputs were drawn from while streaming.
#[derive(Deserialize)]
pub struct Stream {
    pub heights: [usize; 2],
    pub skipped: [u64; 2],
    /// The row of each input row.
    pub rows: [Vec<usize>; 2],
}

pub struct Fitted {
    pub model: Model,
    /// The target's rows, if they share the source's column.
    pub shared_target: Option<Series>,
}

/// With a warning if there were too few rows to move any.
pub fn fit_model(
    inputs: &Inputs,
    job: &Job,
    sampling: Sampling,
    stream: Option<&Stream>,
) -> Result<Fitted> {
    let fitted = fit_quietly(inputs, job, sampling, stream)?;
    if fitted.model.choices().reason == Reason::TooFewRows {
        job.warnings.add(format!(
            "{TOO_FEW_ROWS}, so its rows were left as they are; give each side at least 10 rows, or pass strength=1 to move \
             them anyway"
        ));
    }
    Ok(fitted)
}

/// For results that are null instead. A query without any `rows` has none to explain.
pub fn warn_of_too_few_rows(warnings: &Warnings, rows: &Series) {
    if !rows.is_empty() {
        warnings.add(format!(
            "{TOO_FEW_ROWS}, so its results are null; give each side at least 10 usable rows"
        ));
    }
}

/// As [`read_points`], but a target without a usable row is no fault.
pub fn read_if_any(inputs: &Inputs, job: &Job) -> Result<Option<Points>> {
    require_heights(inputs)?;
    match read_points(inputs, job.options, job.settings, job.warnings) {
        Err(Error::Empty { side: Side::Target, .. }) => Ok(None),
        read => read.map(Some),
    }
}

/// Those of the source's usable rows, or for a numeric outcome, where its ranges start.
pub fn classes(inputs: &Inputs, job: &Job) -> Result<Series> {
    let inputs = inputs.clone().with(Role::Target, inputs.require(Role::Features)?.clone());
    require_heights(&inputs)?;
    let (.., known) = read_points(&inputs, job.options, job.settings, job.warnings)?;
    Ok(match (inputs.get(Role::Label), &known.marginals.outcomes) {
        (None, _) => Classes(Vec::new()).to_series(),
        (_, Some(_)) => Series::new("label".into(), known.marginals.range_starts()),
        _ => known.classes.to_series(),
    })
}

pub fn fit_quietly(
    inputs: &Inputs,
    job: &Job,
    sampling: Sampling,
    stream: Option<&Stream>,
) -> Result<Fitted> {
    let Job { options, settings, warnings, monitor } = *job;
    require_heights(inputs)?;
    // A plan or a report hands back no features, and a stated problem moves them all.
    if sampling != Sampling::Never && !options.is_stated() {
        refuse_rounding(inputs.require(Role::Features)?, Side::Source)?;
    }
    let sampling = if options.may_sample() { sampling } else { Sampling::Never };
    let mut forced_rows = None;
    // A fit consumes its points, so each attempt reads them again.
    let (fit, signature, known) = loop {
        let ([source, target], signature, mut known) =
            read_points(inputs, options, settings, warnings)?;
        let longest = source.nrows().max(target.nrows());
        // Each class gets a few rows, and a table is long if its sample would be under half of it.
        const ROWS_A_CLASS: usize = 4;
        let usual = LARGE_SAMPLE.max(ROWS_A_CLASS * known.classes.0.len());
        let chosen = (sampling == Sampling::IfLong && longest > 2 * LARGE_SAMPLE).then_some(usual);
        known.settings.max_rows = forced_rows.or(chosen).or(settings.max_rows);
        let fewer =
            usual.min(known.settings.max_rows.map_or(longest, |rows| rows.min(longest)) / 2);
        match gsot::fit(source, target, &known.marginals, &known.settings, monitor) {
            // The way out of a dense matrix is the other solver, and not a sample.
            Err(gsot::Error::Memory { .. })
                if sampling != Sampling::Never
                    && settings.solver == Solver::Newton
                    && fewer >= FEWEST_SAMPLE_ROWS.max(known.classes.0.len()) =>
            {
                forced_rows = Some(fewer)
            }
            result => break (result.map_err(|error| explain(error, &known))?, signature, known),
        }
    };
    if let Some(rows) = forced_rows {
        warnings.add(format!(
            "the whole plan would not fit in memory, so it was solved on a sample of {rows} rows a side and extended to the \
             others; pass max_rows to choose the size, or raise memory_limit"
        ));
    }
    require_certificate(&fit.solution().report, options, settings)?;

    let column = inputs.require(Role::Features)?;
    let moved_type = result_type(column.dtype(), &Name::of(column, Side::Source))?;
    let mut schema = Schema::of(&fit);
    schema.column_name = column.name().to_string();
    schema.column_type = signature.record(&moved_type);
    schema.remainders = Unchanged::of(column, &known.members[0].rows, &signature)?.remainders;
    schema.feature_names = signature.fields;
    if inputs.get(Role::Label).is_some() {
        schema.labels = known.classes.0;
    }
    schema.label_type = match inputs.get(Role::Label) {
        Some(_) if known.marginals.outcomes.is_some() => recorded_type(&DataType::Float64),
        label => recorded_type(label.map_or(&DataType::Null, |label| label.dtype())),
    };
    schema.label_names.clone_from(&options.label_names);
    schema.skipped = known.members.each_ref().map(|members| members.skipped());
    schema.positions =
        known.members.map(|members| Positions { height: members.len, rows: members.rows });
    if let Some(Stream { heights, skipped, rows }) = stream {
        for (side, positions) in schema.positions.iter_mut().enumerate() {
            *positions = Positions {
                height: heights[side],
                rows: positions.rows.iter().map(|&row| rows[side][row]).collect(),
            };
        }
        schema.skipped = *skipped;
    }
    let shared_target = inputs
        .get(Role::IsTarget)
        .map(|_| as_result(&take(column, &schema.positions[1].rows)?, &moved_type))
        .transpose()?;
    Ok(Fitted { model: Model::with_schema(fit, schema)?, shared_target })
}

pub fn solve_matrix(inputs: &Inputs, job: &Job) -> Result<(Solution, Classes)> {
    let Job { options, settings, warnings, monitor } = *job;
    let (cost, known) = read_cost(inputs, options, settings, warnings)?;
    let solution = gsot::solve(cost.view(), &known.marginals, &known.settings, monitor)
        .map_err(|error| explain(error, &known))?;
    require_certificate(&solution.report, options, settings)?;
    Ok((solution, known.classes))
}

/// Restates the solver's error in the user's rows and labels.
pub fn explain(error: gsot::Error, known: &Annotations) -> Error {
    match error {
        gsot::Error::Row { side, .. } => {
            let members = &known.members[side as usize];
            members.name.locate(error, &members.rows)
        }
        gsot::Error::Infeasible { class, needed, available } => Error::Input(format!(
            "target_label makes the masses infeasible: the rows labelled {} are {:.2}% of the target, but that class \
             is only {:.2}% of the source; pass class_shares=\"estimate\" or shares that allow for them",
            known.classes.0[class as usize],
            100.0 * needed,
            100.0 * available
        )),
        error => error.into(),
    }
}

fn require_certificate(report: &Report, options: &Options, settings: &Settings) -> Result<()> {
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
