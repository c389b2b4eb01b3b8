use proptest::prelude::*;

use super::*;
use crate::cube::{Iteration, Trace};

/// A solve as a worker reports it: pixels, eighths of a second, and residuals.
type Report = (u64, u8, Vec<f32>);

fn solve((pixels, eighths, residuals): &Report) -> Solve {
    let iterations = residuals.iter().map(|&primal| Iteration { primal, dual: primal / 2.0 });
    let trace = Trace { iterations: iterations.collect(), converged: pixels % 2 == 0, stop: None };
    Solve::new(*pixels, 1, [0.0, f32::from(*eighths) / 8.0, 0.0], &trace)
}

/// Checks against the exact order statistics, to half a bucket.
fn assert_quantiles(found: Option<&Quantiles>, values: impl Iterator<Item = f32>) {
    let mut values: Vec<_> = values.map(f64::from).collect();
    values.sort_by(f64::total_cmp);
    assert_eq!(found.map_or(0, |found| found.count), values.len() as u64);
    for (percent, found) in found.iter().flat_map(|q| [(10, q.p10), (50, q.p50), (90, q.p90)]) {
        let exact = values[(values.len() * percent).div_ceil(100) - 1];
        assert!((found / exact - 1.0).abs() < 0.045, "p{percent} is {found}, not {exact}");
    }
}

fn assert_sums(found: &Solves, reports: &[&Report]) {
    let looped = reports.iter().filter(|report| !report.2.is_empty());
    assert_eq!(found.tiles, reports.len() as u64);
    assert_eq!(found.pixels, reports.iter().map(|report| report.0).sum::<u64>());
    assert_eq!(found.iterations, reports.iter().map(|report| report.2.len() as u64).sum::<u64>());
    assert_eq!(found.iterated, looped.clone().count() as u64);
    assert_eq!(found.converged, looped.clone().filter(|report| report.0 % 2 == 0).count() as u64);
    let seconds = reports.iter().map(|report| f32::from(report.1) / 8.0);
    assert_eq!(found.solve_seconds, f64::from(seconds.clone().sum::<f32>()));
    assert_quantiles(found.tile_seconds.as_ref(), seconds);
    assert_quantiles(found.residual.as_ref(), looped.filter_map(|report| report.2.last().copied()));
}

fn change() -> impl Strategy<Value = ((u64, usize), u8, u64, Report)> {
    let report = (1..500u64, 1..200u8, prop::collection::vec(1e-6..1e3f32, 0..5));
    ((0..2u64, 0..12usize), 0..6u8, 0..3u64, report)
}

proptest! {
    #![proptest_config(crate::seeded_cases(48))]
    #[test]
    fn figures_equal_a_recomputation_after_retractions(
        rounds in prop::collection::vec(prop::collection::vec(change(), 0..40), 1..5),
    ) {
        let (statistics, mut latest, mut credit) = (Statistics::start(), BTreeMap::new(), Vec::new());
        (0..2).for_each(|job| statistics.plan(job, 12, BTreeMap::new()));
        for round in &rounds {
            for ((job, tile), kind, worker, report) in round {
                let undone = [TileState::Queued, TileState::Leased, TileState::Failed];
                let state = undone.get(*kind as usize).cloned().unwrap_or(TileState::Done(solve(report)));
                statistics.set(*job, *tile, state, Some(*worker));
                latest.insert((*job, *tile), (*kind, report));
                credit.extend((*kind > 2).then_some((*worker, report)));
            }
            let figures = statistics.figures();
            for job in 0..2 {
                let (found, tiles) = (&figures[&Scope::Job(job)], latest.range((job, 0)..(job, 12)));
                let count = |kind| tiles.clone().filter(|(_, tile)| tile.0 == kind).count() as u64;
                let done: Vec<_> = tiles.clone().filter(|(_, t)| t.0 > 2).map(|(_, t)| t.1).collect();
                let queued = 12 - count(1) - count(2) - done.len() as u64;
                assert_eq!((found.queued, found.leased, found.failed), (queued, count(1), count(2)));
                assert_sums(&found.solves, &done);
                for iteration in 0..5 {
                    let residuals = done.iter().filter_map(|report| report.2.get(iteration).copied());
                    assert_quantiles(found.convergence.get(iteration), residuals);
                }
            }
        }

        let before = statistics.figures();
        (0..2).for_each(|job| assert_eq!(statistics.retire(job), before[&Scope::Job(job)]));
        statistics.forget_worker(2);
        let mut after = statistics.figures();
        let mut solves = |scope| after.remove(&scope).unwrap_or_default().solves;
        for worker in 0..2 {
            let own = credit.iter().filter(|(by, _)| *by == worker).map(|(_, report)| *report);
            assert_sums(&solves(Scope::Worker(worker)), &own.collect::<Vec<_>>());
        }
        assert_sums(&solves(Scope::AllWorkers), &credit.iter().map(|c| c.1).collect::<Vec<_>>());
        assert_eq!(after, BTreeMap::new());
    }
}

#[test]
fn the_trace_levels_off_over_100_000_tiles() {
    let (mut ledger, mut held) = (Ledger::new(), Vec::new());
    for job in 0..200 {
        ledger.plan(job, 500, BTreeMap::new());
        for tile in 0..500 {
            let state = TileState::Done(solve(&(64, tile as u8, vec![1.0 / (1 + tile) as f32])));
            ledger.set(job, tile, state, Some(tile as u64 % 4));
        }
        assert_eq!(ledger.retire(job).solves.tiles, 500);
        held.push(ledger.sums.updates_held());
    }
    let peak = |jobs: &[usize]| *jobs.iter().max().unwrap();
    let (early, late) = (peak(&held[..40]), peak(&held[160..]));
    assert!(early > 0 && late < 2 * early, "{early} updates grew to {late}");
}
