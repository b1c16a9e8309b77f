//! A plan as a file holds it.

use serde::{Deserialize, Serialize};

use super::parts::ENTRIES_A_ROW;
use crate::adapt::mapper::Mapper;
use crate::solver::plan::recipe::Recipe;
use crate::solver::plan::sparse::Plan;
use crate::solver::plan::triplets::Triplets;
use crate::solver::solution::Solution;
use crate::support::{Error, Monitor, Result, ensure};
use crate::transport::extension::fitted::Extension;

/// In the positions of the points.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum StoredPlan {
    Listed(Triplets),
    /// With the class that each column is pinned to.
    Recipe(Recipe, Vec<Option<u32>>),
}

impl StoredPlan {
    /// The long form, unless that outgrows the rows and the mapper's potentials determine it.
    pub fn of(Solution { plan, recipe, report, .. }: &Solution, mapper: &Mapper) -> Self {
        let layout = &plan.layout;
        match recipe.as_ref().filter(|_| {
            mapper.moves_by_label()
                && report.nonzeros as usize
                    > ENTRIES_A_ROW * (layout.rows.len() + layout.columns.len())
        }) {
            Some(recipe) => Self::Recipe(recipe.clone(), layout.pinned.clone()),
            None => Self::Listed(plan.triplets()),
        }
    }

    pub fn triplets(
        &self,
        mapper: &Mapper,
        rows: &[Vec<usize>; 2],
        shape: [usize; 2],
        monitor: &dyn Monitor,
    ) -> Result<Triplets> {
        match (self, mapper.model.extension()) {
            (Self::Listed(triplets), _) => Ok(triplets.clone()),
            (_, Some(extension)) => Ok(self.rebuilt(extension, rows, shape, monitor)?.triplets()),
            (_, None) => Err(Error::Invalid("the plan is missing".into())),
        }
    }

    pub fn rebuilt(
        &self,
        extension: &Extension,
        rows: &[Vec<usize>; 2],
        shape: [usize; 2],
        monitor: &dyn Monitor,
    ) -> Result<Plan> {
        let Self::Recipe(recipe, pinned) = self else {
            return Err(Error::Invalid("the plan's blocks are missing".into()));
        };
        ensure!(
            rows.each_ref().map(Vec::len) == extension.shape(),
            "the plan does not match the rows"
        );
        extension.plan(recipe, pinned, rows.clone(), shape, monitor)
    }

    /// Checks every position, given the points that have mass and how many points there are.
    pub fn check(&self, rows: &[Vec<usize>; 2], shape: [usize; 2]) -> Result<()> {
        let are_points = |side: usize| {
            let mut sorted = rows[side].clone();
            sorted.sort_unstable();
            sorted.iter().chain([&shape[side]]).is_sorted_by(|x, y| x < y)
        };
        let [m, n] = rows.each_ref().map(Vec::len);
        let fits = match self {
            Self::Listed(Triplets { i, j, weight }) => {
                [i, j].iter().zip(shape).all(|(ends, count)| {
                    ends.len() == weight.len() && ends.iter().all(|&end| (end as usize) < count)
                })
            }
            Self::Recipe(Recipe { column_sums, patches }, pinned) => {
                [column_sums.len(), pinned.len()] == [n; 2]
                    && patches.is_sorted_by_key(|patch| patch.1)
                    && patches.iter().all(|&(i, j, _)| i < m && j < n)
                    && column_sums
                        .iter()
                        .chain(patches.iter().map(|patch| &patch.2))
                        .all(|weight| (0.0..2.0).contains(weight))
            }
        };
        ensure!(fits && are_points(0) && are_points(1), "the plan does not match the rows");
        Ok(())
    }
}
