//! A plan as a file holds it.

use super::container::Container;
use crate::adaptation::new_rows::extension::Extension;
use crate::solver::plan::recipe::Recipe;
use crate::solver::plan::sparse::Plan;
use crate::solver::plan::triplets::Triplets;
use crate::solver::solution::Solution;
use crate::support::{Error, Monitor, Result, ensure};

/// In the positions of the points.
#[derive(Clone, Debug)]
pub enum StoredPlan {
    Listed(Triplets),
    /// With the class that each column is pinned to.
    Recipe(Recipe, Vec<Option<u32>>),
}

const FREE: u32 = u32::MAX;

impl StoredPlan {
    /// The long form, if it is as small as the rows or the potentials do not determine it.
    pub fn of(Solution { plan, recipe, report, .. }: &Solution) -> Self {
        let layout = &plan.layout;
        match recipe
            .as_ref()
            .filter(|_| report.nonzeros as usize > 4 * (layout.rows.len() + layout.columns.len()))
        {
            Some(recipe) => Self::Recipe(recipe.clone(), layout.pinned.clone()),
            None => Self::Listed(plan.triplets()),
        }
    }

    pub fn triplets(
        &self,
        extension: &Extension,
        rows: &[Vec<usize>; 2],
        shape: [usize; 2],
        monitor: &dyn Monitor,
    ) -> Result<Triplets> {
        match self {
            Self::Listed(triplets) => Ok(triplets.clone()),
            Self::Recipe(..) => Ok(self.rebuilt(extension, rows, shape, monitor)?.triplets()),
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
            return Err(Error::Invalid("block_classes is missing".into()));
        };
        self.check_against(extension, rows)?;
        extension.plan(recipe, pinned, rows.clone(), shape, monitor)
    }

    pub fn write(self, file: &mut Container) {
        let Triplets { i, j, weight } = match self {
            Self::Listed(triplets) => triplets,
            Self::Recipe(Recipe { column_sums, patches }, pinned) => {
                file.put_floats("column_sums", column_sums);
                file.put_indices("pinned", pinned.iter().map(|pin| pin.unwrap_or(FREE)).collect());
                let (i, j, weight) = patches
                    .into_iter()
                    .map(|(i, j, weight)| (i as u32, j as u32, weight))
                    .collect();
                Triplets { i, j, weight }
            }
        };
        file.put_indices("i", i);
        file.put_indices("j", j);
        file.put_floats("weight", weight);
    }

    pub fn read(file: &Container) -> Result<Self> {
        let (i, j, weight) = (file.indices("i")?, file.indices("j")?, file.floats("weight")?);
        let Ok(column_sums) = file.floats("column_sums") else {
            return Ok(Self::Listed(Triplets { i, j, weight }));
        };
        let patches = i
            .into_iter()
            .zip(j)
            .zip(weight)
            .map(|((i, j), weight)| (i as usize, j as usize, weight))
            .collect();
        let pinned =
            file.indices("pinned")?.into_iter().map(|pin| (pin != FREE).then_some(pin)).collect();
        Ok(Self::Recipe(Recipe { column_sums, patches }, pinned))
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

    pub fn check_against(&self, extension: &Extension, rows: &[Vec<usize>; 2]) -> Result<()> {
        ensure!(
            rows.each_ref().map(Vec::len) == extension.shape(),
            "the plan does not match the rows"
        );
        Ok(())
    }
}
