//! The scan of a sparse plan, whose columns store so few entries that costs need not be written out.
//!
//! The sieve or the regions list each column's best rows, and only those get exact costs. A column whose `β` the
//! list does not settle is left to the full scan.

use ndarray::Array2;

use super::scan::{Scan, Stale};
use super::thresholds::{rounding, surely_zero};
use super::working_column::{DualPoint, WorkingColumn};
use crate::geometry::kernels::regions::{Regions, Search};
use crate::geometry::kernels::shortlist::Shortlist;
use crate::geometry::kernels::sieve::Sieve;
use crate::geometry::points::point;
use crate::geometry::tile::TILE;
use crate::solver::kernels::rows::Rows;
use crate::solver::plan::blocks::Blocks;
use crate::support::parallel;
use crate::support::selection::sort_key;

/// With fewer rows than this for each one that is listed, the full scan is as quick.
pub const ROWS_A_LISTED: f64 = 20.0;

#[derive(Default)]
pub struct Shortlists {
    lists: Vec<Shortlist>,
    /// For each segment, a bound on each column's largest `α − c`.
    tops: Vec<[f64; TILE]>,
    search: Search,
    rows: Vec<u32>,
    exact: Vec<f64>,
    /// Rows, each with its cost and its anchor.
    entries: Vec<(u32, f64, f64)>,
    costs: Blocks<f64>,
    anchors: Vec<f64>,
    buffer: Vec<f64>,
}

impl Stale<'_> {
    pub fn is_worth_sifting(&self, scan: &Scan) -> bool {
        let problem = scan.at.problem;
        let open = problem.open_rows(self.column.index).len();
        let rows = self.segments.iter().map(|&segment| scan.segments.all[segment].rows.len());
        let rows = if problem.is_arranged { open } else { rows.sum::<usize>().min(open) };
        ROWS_A_LISTED * self.length(scan) as f64 <= rows as f64
    }

    fn length(&self, scan: &Scan) -> usize {
        scan.allowance(self.column.nonzeros().unwrap_or(scan.usual_nonzeros)) as usize
    }

    fn start(&self, scan: &Scan, list: &mut Shortlist, offset: f64) {
        let WorkingColumn { index, beta, margin, .. } = *self.column;
        let level = beta.min(scan.at.problem.cap(index)) + scan.margin.min(1.25 * margin);
        list.reset(offset, -level, self.length(scan));
    }
}

/// What finds the best rows at one `α`.
pub struct Finder<'a> {
    sieve: Sieve<'a>,
    points: &'a Array2<f64>,
    factor: f64,
    /// One for each segment, if the rows are arranged.
    regions: Option<Vec<Regions>>,
}

impl<'a> Finder<'a> {
    pub fn new(scan: &Scan<'a>) -> Option<Self> {
        let (DualPoint { problem, alpha, .. }, segments) = (scan.at, &scan.segments.all);
        let (panels, points, factor) = problem.cost.points()?;
        let sieve = panels.sieve(alpha, factor)?;
        let of_segment =
            |k: usize| Regions::new(sieve.points(), alpha, segments[k].rows.clone(), factor);
        let all = || parallel::map(segments.len(), points.ncols() * alpha.len(), of_segment);
        let regions = problem.is_arranged.then(|| all().into_iter().collect()).flatten();
        Some(Self { sieve, points, factor, regions })
    }
}

impl Shortlists {
    /// Makes at most a tile of columns exact again, and leaves no segment to those where it did.
    pub fn refresh(&mut self, scan: &Scan, finder: &Finder, columns: &mut [Stale]) {
        self.lists.resize(columns.len(), Shortlist::default());
        self.tops.resize(scan.segments.all.len(), [0.0; TILE]);
        let masks = scan.masks(columns.iter().map(|stale| stale.segments.iter().copied()));
        match &finder.regions {
            Some(regions) => self.search(scan, finder, regions, columns, &masks),
            None => self.sift(scan, finder, columns, &masks),
        }
        for (lane, stale) in columns.iter_mut().enumerate() {
            self.settle(scan, finder, lane, stale);
        }
    }

    /// Fills the lists from all rows.
    fn sift(
        &mut self,
        scan: &Scan,
        Finder { sieve, points, .. }: &Finder,
        columns: &[Stale],
        masks: &[u64],
    ) {
        let queries = sieve.queries(columns.iter().map(|stale| point(points, stale.column.index)));
        for (lane, (stale, list)) in columns.iter().zip(&mut self.lists).enumerate() {
            stale.start(scan, list, queries.offsets[lane]);
        }
        for ((segment, &mask), tops) in scan.segments.all.iter().zip(masks).zip(&mut self.tops) {
            *tops = sieve.sift(&queries, segment.rows.clone(), mask, &mut self.lists);
        }
    }

    /// Fills the lists from the regions near their columns.
    fn search(
        &mut self,
        scan: &Scan,
        finder: &Finder,
        regions: &[Regions],
        columns: &[Stale],
        masks: &[u64],
    ) {
        let Self { lists, tops, search, .. } = self;
        let points = columns.iter().map(|stale| point(finder.points, stale.column.index));
        search.aim(points.map(|point| point.iter().copied()), finder.factor);
        for ((stale, list), &offset) in columns.iter().zip(&mut *lists).zip(&search.offsets) {
            stale.start(scan, list, offset);
        }
        search.is_blind = !columns[0].column.beta.is_finite();
        let mut order: Vec<usize> = (0..regions.len()).collect();
        if search.is_blind {
            order.sort_by_cached_key(|&segment| {
                sort_key(-f64::from(regions[segment].promise(search)))
            });
        }
        for segment in order {
            tops[segment] = regions[segment].sift(search, masks[segment], lists);
        }
    }

    /// Stores a column's list, and renews its thresholds if its `β` is then below the list's level.
    fn settle(&mut self, scan: &Scan, finder: &Finder, lane: usize, stale: &mut Stale) {
        let problem = scan.at.problem;
        let level = -self.lists[lane].finish(&mut self.rows);
        let open = problem.open_rows(stale.column.index);
        self.rows.retain(|&row| open.contains(&(row as usize)));
        finder.sieve.costs(point(finder.points, stale.column.index), &self.rows, &mut self.exact);
        self.store(scan, stale);
        let column = &mut *stale.column;
        column.beta = column.beta.min(problem.cap(column.index));
        column.solve(scan.at, &mut self.buffer);
        if level - column.beta > rounding(level, column.beta) {
            column.margin = level - column.beta;
            for segment in stale.segments.drain(..) {
                let is_empty = !scan.is_stored(column, segment);
                let zero = surely_zero(scan, segment, self.tops[segment][lane]);
                let level = if is_empty { level.max(zero) } else { level };
                column.thresholds[segment] = scan.snapshots.threshold(level, false);
            }
        }
    }

    /// In the stale segments, the listed rows take the place of all but the anchor's.
    fn store(&mut self, scan: &Scan, Stale { column, segments }: &mut Stale) {
        let problem = scan.at.problem;
        let is_stale = |class: u32| segments.binary_search(&scan.segments.of_class(class)).is_ok();
        let listed = self.rows.iter().zip(&self.exact);
        let mut listed = listed.map(|(&row, &cost)| (row, cost, 0.0)).peekable();
        self.entries.clear();
        for block in column.costs.blocks.iter().filter(|block| is_stale(block.class)) {
            let anchor = column.anchor.get(block.span()).unwrap_or_default();
            for ((row, cost), &anchor) in column.costs.entries(block).zip(anchor) {
                if anchor > 0.0 {
                    let row = row as u32;
                    self.entries
                        .extend(std::iter::from_fn(|| listed.next_if(|other| other.0 < row)));
                    listed.next_if(|other| other.0 == row);
                    self.entries.push((row, cost, anchor));
                }
            }
        }
        self.entries.extend(listed);

        self.costs.clear();
        self.anchors.clear();
        let mut kept = column.costs.blocks.iter().filter(|block| !is_stale(block.class)).peekable();
        let mut entries = &self.entries[..];
        loop {
            let next = entries.first().map(|entry| problem.classes.of_row(entry.0 as usize));
            while let Some(block) =
                kept.next_if(|block| next.is_none_or(|class| (block.class as usize) < class))
            {
                let costs = column.costs.values(block).iter().copied();
                self.costs.push(block.class, column.costs.rows(block), costs);
                self.anchors.extend(column.anchor.get(block.span()).unwrap_or_default());
            }
            let Some(class) = next else { break };
            let end = problem.classes.rows(class).end as u32;
            let of_class;
            (of_class, entries) = entries.split_at(entries.partition_point(|entry| entry.0 < end));
            self.rows.clear();
            self.rows.extend(of_class.iter().map(|entry| entry.0));
            self.costs.push(
                class as u32,
                Rows::Listed(&self.rows),
                of_class.iter().map(|entry| entry.1),
            );
            if !column.anchor.is_empty() {
                self.anchors.extend(of_class.iter().map(|entry| entry.2));
            }
        }
        column.refill(&self.costs, &self.anchors);
    }
}
