//! Workers come, renew their leases, fall silent and go.

use super::state::{Presence, Worker};
use super::{Action, LeaseId, Profile, Scheduler, SlotGroup, WorkerId};
use crate::job::Pulse;

impl Scheduler {
    pub(super) fn join(&mut self, id: WorkerId, profile: Profile) {
        self.workers.entry(id).or_insert(Worker {
            profile,
            presence: Presence::Lost,
            draining: false,
            last_contact: self.now,
            reserved: 0,
            standing: Default::default(),
        });
        self.hear_from(id);
    }

    pub(super) fn hear_from(&mut self, id: WorkerId) {
        let now = self.now;
        self.change_worker(id, |worker| {
            if worker.presence != Presence::Left {
                (worker.presence, worker.last_contact) = (Presence::Present, now);
            }
        });
    }

    /// Keeps the count of slots and the asks true to the change.
    pub(super) fn change_worker(&mut self, id: WorkerId, change: impl FnOnce(&mut Worker)) {
        let Some(worker) = self.workers.get_mut(&id) else { return };
        let offered = |worker: &Worker| worker.takes_work().then(|| worker.profile.slot_count());
        let before = offered(worker);
        change(worker);
        let after = offered(worker);
        self.slots = self.slots + after.unwrap_or(0) - before.unwrap_or(0);
        if before.is_some() && after.is_none() {
            self.asks.retain(|_, (asker, _)| *asker != id);
        }
    }

    pub(super) fn renew(
        &mut self,
        worker: WorkerId,
        leases: &[(LeaseId, Pulse)],
        slots: Vec<SlotGroup>,
    ) {
        self.hear_from(worker);
        self.change_worker(worker, |worker| worker.profile.slots = slots);
        for &(lease, pulse) in leases {
            let Some(held) = self.leases.get_mut(&lease).filter(|held| held.worker == worker)
            else {
                self.actions.push(Action::Revoke { lease });
                continue;
            };
            held.renewed = self.now;
            if pulse != held.pulse {
                held.moved = self.now;
            }
            let done = |pulse: Pulse| pulse.progress.map(|progress| progress.done);
            if let Some(progress) = pulse.progress.filter(|_| done(pulse) != done(held.pulse)) {
                held.advanced = self.now;
                held.first_progress.get_or_insert((progress, self.now));
                self.jobs.entry(held.job).and_modify(|job| job.advanced = self.now);
            }
            held.pulse = pulse;
            if std::mem::take(&mut held.lapsed) {
                let job = held.job;
                let step = held.step;
                if let Some(attempts) = self.jobs.get_mut(&job).and_then(|j| j.open.get_mut(&step))
                {
                    attempts.losses = attempts.losses.saturating_sub(1);
                }
                self.refresh(job, step);
            }
        }
    }

    pub(super) fn leave(&mut self, id: WorkerId) {
        self.hear_from(id);
        self.change_worker(id, |worker| worker.presence = Presence::Left);
        self.take_back_all(id);
    }

    pub(super) fn expire(&mut self) {
        let now = self.now;
        let term = self.policy.lease;
        let silent = self.workers.iter().filter(|(_, worker)| {
            worker.presence == Presence::Present && now - worker.last_contact > term
        });
        for worker in silent.map(|(&id, _)| id).collect::<Vec<_>>() {
            self.change_worker(worker, |worker| worker.presence = Presence::Lost);
            self.actions.push(Action::Lost { worker });
        }
        let due = self.leases.iter().filter(|(_, held)| !held.lapsed && now - held.renewed > term);
        for lease in due.map(|(&id, _)| id).collect::<Vec<_>>() {
            self.lapse(lease);
        }
        let hung = self
            .leases
            .iter()
            .filter(|(_, held)| !held.lapsed && held.silence() > self.policy.io_timeout);
        for lease in hung.map(|(&id, _)| id).collect::<Vec<_>>() {
            self.time_out(lease);
        }
        self.forget_gone_workers();
    }

    fn lapse(&mut self, lease: LeaseId) {
        let Some(held) = self.leases.get_mut(&lease) else { return };
        held.lapsed = true;
        let job = held.job;
        let step = held.step;
        let task = held.task.clone();
        // A worker that went on calling has only missed the grant, or its report was lost.
        let heard = self.workers.get(&held.worker).map(|worker| worker.last_contact);
        if heard < Some(held.renewed + self.policy.lease / 2) {
            self.count_loss(job, step, &task);
        }
        if step.needs_io() {
            // Its successor will write to the same places, so it may not be taken up again.
            self.take_back(lease);
            self.actions.push(Action::Revoke { lease });
        } else {
            self.refresh(job, step);
        }
    }

    fn forget_gone_workers(&mut self) {
        let gone = self.workers.iter().filter(|(_, worker)| worker.presence != Presence::Present);
        let mut gone: Vec<_> = gone.map(|(&id, worker)| (worker.last_contact, id)).collect();
        gone.sort_unstable();
        for &(_, worker) in gone.iter().rev().skip(self.policy.gone_workers) {
            self.take_back_all(worker);
            self.workers.remove(&worker);
            self.actions.push(Action::Forgotten { worker });
        }
    }

    fn take_back_all(&mut self, worker: WorkerId) {
        let held = self.leases.iter().filter(|(_, held)| held.worker == worker);
        for lease in held.map(|(&id, _)| id).collect::<Vec<_>>() {
            self.take_back(lease);
        }
    }
}
