//! Matches free slots with ready steps.

use std::cmp::Reverse;
use std::ops::RangeInclusive;

use super::progress::Step;
use super::state::{Attempts, Held, Job, Worker};
use super::{Action, AskId, Batch, JobId, Lease, LeaseId, Scheduler, SlotKind, Want, WorkerId};
use crate::job::{Pulse, Task};

const WANTS: [Want; 5] = [Want::Blend, Want::AllButBlend, Want::Io, Want::Compute, Want::NextSolve];
const SOLVES: RangeInclusive<Step> = Step::Solve(0)..=Step::Solve(usize::MAX);

/// A slot that is waiting.
#[derive(Clone, Copy)]
struct Asker {
    ask: AskId,
    worker: WorkerId,
    kind: SlotKind,
}

fn steps(want: Want) -> RangeInclusive<Step> {
    let last = *SOLVES.end();
    match want {
        Want::Blend => Step::Blend(0)..=Step::Copy,
        Want::AllButBlend => Step::Estimate..=last,
        Want::Io => Step::Estimate..=Step::Split(usize::MAX),
        Want::Compute => Step::Learn(0)..=last,
        Want::NextSolve => SOLVES,
    }
}

impl Scheduler {
    pub(super) fn ask(&mut self, ask: AskId, worker: WorkerId, want: Want, kind: SlotKind) {
        self.hear_from(worker);
        if self.workers.get(&worker).is_some_and(|worker| worker.takes_work()) {
            self.asks.insert((want, ask), (worker, kind));
        }
    }

    pub(super) fn withdraw(&mut self, ask: AskId) {
        for want in WANTS {
            self.asks.remove(&(want, ask));
        }
    }

    pub(super) fn grant(&mut self) {
        for want in WANTS {
            let mut from = 0;
            // A thousand idle slots cost nothing while there is no step for any of them.
            while let Some(asker) = { self.asks_from(want, from).next() }
                && self.most_urgent(want, None).is_some()
            {
                match self.most_urgent(want, Some(asker)) {
                    Some((job, Step::Solve(_))) => self.lend_solves(asker, job),
                    Some((job, step)) => self.lend(asker, job, &[step]),
                    None => {}
                }
                from = asker.ask + 1;
            }
        }
    }

    /// Widens each job's window by what the workers' batches hold.
    pub(super) fn count_batched_tiles(&mut self) {
        for job in self.jobs.values_mut().filter(|job| job.progress.is_some()) {
            let workers = self.workers.values().filter(|worker| worker.takes_work());
            let groups =
                workers.flat_map(|it| it.profile.slots.iter().map(move |group| (it, group)));
            let beyond_one =
                groups.map(|(it, group)| group.count * (it.batch_size(group.kind, job) - 1));
            job.batched_tiles = beyond_one.sum();
        }
    }

    /// Gives slow solves or a slow learn to a second worker, if one has nothing else to do.
    pub(super) fn reissue_stragglers(&mut self) {
        let late = self.leases.values().filter(|held| self.straggles(held));
        let mut late: Vec<_> = late.map(|held| (held.worker, held.job, held.step)).collect();
        let idle: Vec<_> =
            self.asks_from(Want::Compute, 0).take_while(|_| !late.is_empty()).collect();
        for asker in idle {
            let suits = |&(holder, id, step): &(WorkerId, JobId, Step)| {
                let job = &self.jobs[&id];
                holder != asker.worker
                    && self.has_room(asker, job, step)
                    && self.suits(asker, id, step, &job.open[&step])
            };
            let Some(&(_, job, first)) = late.iter().find(|late| suits(late)) else { continue };
            let size =
                if SOLVES.contains(&first) { self.batch_size(asker, &self.jobs[&job]) } else { 1 };
            let alike =
                |it: &mut (_, JobId, Step)| it.1 == job && it.2.kind() == first.kind() && suits(it);
            let steps: Vec<_> =
                late.extract_if(.., alike).take(size).map(|(.., step)| step).collect();
            self.lend(asker, job, &steps);
        }
    }

    fn straggles(&self, held: &Held) -> bool {
        let job = &self.jobs[&held.job];
        let policy = &self.policy;
        let limit = match (held.step, job.solve_time.checked_div(job.solves)) {
            (Step::Solve(_), Some(mean)) if held.pulse.progress.is_none() => {
                (mean * policy.straggler_factor).max(policy.straggler_floor)
            }
            (Step::Solve(_) | Step::Learn(_), _) => policy.straggler_ceiling,
            // A strip has one writer.
            _ => return false,
        };
        let in_force = |lease: &&LeaseId| !self.leases[lease].lapsed;
        !held.lapsed
            && self.now - held.advanced > limit
            && job.open[&held.step].leases.iter().filter(in_force).count() == 1
    }

    fn asks_from(&self, want: Want, from: AskId) -> impl Iterator<Item = Asker> {
        let asks = self.asks.range((want, from)..=(want, AskId::MAX));
        asks.map(|(&(_, ask), &(worker, kind))| Asker { ask, worker, kind })
    }

    /// By kind of step before job, so that a later job's survey and learning overlap the solves of
    /// an earlier one. Without an `asker`, for any slot.
    fn most_urgent(&self, want: Want, asker: Option<Asker>) -> Option<(JobId, Step)> {
        let firsts =
            self.jobs.iter().filter(|(_, job)| self.may_go_on(job)).filter_map(|(&id, job)| {
                // All of a job's solves take the same, so the first answers for the rest.
                let has_room = |step| asker.is_none_or(|asker| self.has_room(asker, job, step));
                let solves = has_room(Step::Solve(0));
                let ready = job
                    .ready
                    .range(steps(want))
                    .take_while(|step| solves || !SOLVES.contains(step));
                let step = ready.copied().find(|&step| {
                    let attempts = &job.open[&step];
                    !(want == Want::AllButBlend && steps(Want::Blend).contains(&step))
                        && attempts.retry_at <= self.now
                        && !(job.hangs && step.needs_io())
                        && has_room(step)
                        && asker.is_none_or(|asker| self.suits(asker, id, step, attempts))
                });
                Some((step?, Reverse(job.priority), id))
            });
        let first = firsts.min_by_key(|&(step, priority, id)| (step.kind(), priority, id));
        first.map(|(step, _, id)| (id, step))
    }

    /// Jobs whose trouble passes before they have started take up their places one at a time.
    fn may_go_on(&self, job: &Job) -> bool {
        let is_crowded = || job.progress.is_none() && self.active_jobs() > self.policy.active_jobs;
        job.too_large.is_none() && !(job.trouble.is_some() && is_crowded())
    }

    /// Whether the slot is on the right device for the step, and its worker has the memory now.
    fn has_room(&self, asker: Asker, job: &Job, step: Step) -> bool {
        let worker = &self.workers[&asker.worker];
        let placement = asker.kind.placement;
        let is_placed = match (step, &job.progress) {
            (Step::Solve(_), _) => placement.takes(job.gains_from_gpu),
            (Step::Learn(place), Some(progress)) if progress.part(place).prefers_gpu() => {
                placement.is_gpu() || (placement.takes(true) && !self.has_untried_gpu(job, step))
            }
            _ => placement.takes(false),
        };
        let needed = job.memory_for(step);
        is_placed
            && (needed == 0
                || worker.reserved.saturating_add(needed) <= worker.memory_for_tasks(job))
    }

    fn suits(&self, asker: Asker, id: JobId, step: Step, attempts: &Attempts) -> bool {
        // Otherwise a broken node that always asks first would take every retry.
        let others_may_recover =
            !attempts.waited_for.is_empty() && !attempts.waited_for.contains(&asker.worker);
        let left_to_others = attempts.failed_by.contains(&asker.worker)
            && attempts.failed_at.is_some_and(|at| self.now - at < self.policy.patience)
            && (others_may_recover || self.untried_workers(&self.jobs[&id], step).next().is_some());
        !left_to_others
            && self.may_run_on(asker.worker, &self.jobs[&id], step)
            && !self.workers[&asker.worker].standing(step).bars(id, self.now, &self.policy)
    }

    /// The sound workers that could do an open step, and have not failed it.
    pub(super) fn untried_workers<'a>(
        &'a self,
        job: &'a Job,
        step: Step,
    ) -> impl Iterator<Item = &'a Worker> {
        let failed_by = &job.open[&step].failed_by;
        let untried =
            self.workers.iter().filter(|(id, _)| !failed_by.contains(id)).map(|(_, it)| it);
        untried.filter(move |worker| worker.could_do(job, step) && !worker.standing(step).set_aside)
    }

    fn has_untried_gpu(&self, job: &Job, step: Step) -> bool {
        let mut groups = self.untried_workers(job, step).flat_map(|worker| &worker.profile.slots);
        groups.any(|group| group.kind.placement.is_gpu())
    }

    fn batch_size(&self, asker: Asker, job: &Job) -> usize {
        let worker = &self.workers[&asker.worker];
        let free = worker.memory_for_tasks(job).saturating_sub(worker.reserved);
        let fitting = free / job.needs.memory.solve.max(1);
        fitting.clamp(1, worker.batch_size(asker.kind, job) as u64) as usize
    }

    /// A batch takes a GPU about as long whatever its size, so it is worth a short wait to fill one.
    fn lend_solves(&mut self, asker: Asker, id: JobId) {
        let job = &self.jobs[&id];
        let size = self.batch_size(asker, job);
        let ready = job.ready.range(SOLVES).copied().filter(|step| {
            let attempts = &job.open[step];
            attempts.retry_at <= self.now && self.suits(asker, id, *step, attempts)
        });
        let steps: Vec<_> = ready.take(size).collect();
        let is_open = |steps: RangeInclusive<Step>| job.open.range(steps).next().is_some();
        let more_are_coming = is_open(Step::Split(0)..=Step::Split(usize::MAX))
            || (is_open(self::steps(Want::Blend))
                && job.progress.as_ref().is_some_and(|it| !it.has_admitted_all()));
        let since = job.filling_since.unwrap_or(self.now);
        let waits =
            steps.len() < size && more_are_coming && self.now - since < self.policy.batch_wait;
        if let Some(job) = self.jobs.get_mut(&id).filter(|_| size > 1) {
            job.filling_since = waits.then_some(since);
        }
        if !waits {
            self.lend(asker, id, &steps);
        }
    }

    fn lend(&mut self, Asker { ask, worker, .. }: Asker, id: JobId, steps: &[Step]) {
        self.withdraw(ask);
        let (Some(job), Some(holder)) = (self.jobs.get_mut(&id), self.workers.get_mut(&worker))
        else {
            return;
        };
        let now = self.now;
        let first = self.last_lease + 1;
        let mut leases = Vec::new();
        for &step in steps {
            self.last_lease += 1;
            let policy = job.policy(self.policy, self.slots);
            let task = match &mut job.progress {
                Some(progress) => progress.task(step, policy.strips_per_blend),
                None if step == Step::Estimate => Task::Estimate,
                None => Task::Survey,
            };
            leases.push(Lease { id: self.last_lease, task: task.clone() });
            job.open.entry(step).or_default().leases.push(self.last_lease);
            let memory = job.memory_for(step);
            holder.reserved += memory;
            let held = Held {
                job: id,
                step,
                task,
                worker,
                memory,
                granted: now,
                renewed: now,
                moved: now,
                advanced: now,
                lapsed: false,
                batch: first,
                pulse: Pulse::default(),
                first_progress: None,
            };
            self.leases.insert(self.last_lease, held);
        }
        let identity = job.progress.as_ref().map(|it| it.identity.clone()).unwrap_or_default();
        let device_bytes = job.tile_device_bytes * steps.len() as u64;
        let batch = Batch { job: id, spec: job.spec.clone(), identity, leases, device_bytes };
        self.actions.push(Action::Grant { ask, batch });
        steps.iter().for_each(|&step| self.refresh(id, step));
    }
}
