//! Makes the examples and the random choices of training ahead of the steps that use them.
//!
//! One thread makes and copies each round's examples while the last round is trained on, and another draws the
//! rows of many steps at a time. A copy to a GPU waits for all that was launched before it, so those
//! go in one.

use std::ops::Range;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::Scope;

use tch::{Device, Tensor};

use crate::cube::Result;
use crate::solver::core::guard::guarded;
use crate::solver::core::nn::tensors::upload;

const STEPS_IN_A_COPY: usize = 64;

/// The examples of one round.
pub struct Examples<I> {
    pub rows: Tensor,
    /// What a [`Draw`] needs to know of them.
    pub index: I,
}

/// The rows that one step trains on, and the places among them that count.
pub struct Draw {
    pub rows: Vec<i32>,
    pub scored: Vec<i32>,
}

/// The same on the device, with the rows' values.
pub struct ExampleBatch {
    pub rows: Tensor,
    pub scored: Tensor,
}

/// The draws of some steps in a row.
struct Delivery {
    /// The examples that they and later ones choose from, where those change.
    rows: Option<Tensor>,
    /// Each step's rows, and then its scored places.
    places: Tensor,
    lengths: Vec<i64>,
    steps: Range<usize>,
}

/// The batch of each step in order, with the step's number. A round with no examples has none.
///
/// `examples` is given a round's number and its length, and `draw` the number of a step.
pub fn batches<'scope, I: Send + 'scope>(
    scope: &'scope Scope<'scope, '_>,
    steps: Range<usize>,
    round: usize,
    examples: impl Fn(usize, usize) -> Result<Option<Examples<I>>> + Send + 'scope,
    draw: impl Fn(&I, usize) -> Draw + Send + 'scope,
    device: Device,
) -> impl Iterator<Item = Result<(usize, ExampleBatch)>> {
    let (made, rounds) = sync_channel(0);
    scope.spawn(move || {
        let numbers =
            if steps.is_empty() { 0..0 } else { steps.start / round..steps.end.div_ceil(round) };
        numbers.into_iter().try_for_each(|number| {
            let whole = number * round..steps.end.min((number + 1) * round);
            let on_device = |found: Examples<I>| Examples { rows: found.rows.to(device), ..found };
            let found = guarded(|| Ok(examples(number, whole.len())?.map(on_device)));
            made.send((whole.start.max(steps.start)..whole.end, found)).ok()
        })
    });
    let (drawn, deliveries) = sync_channel(1);
    scope.spawn(move || {
        rounds.into_iter().try_for_each(|(steps, found)| match found {
            Ok(Some(examples)) => deliver(examples, steps, &draw, &drawn),
            Ok(None) => Some(()),
            Err(error) => drawn.send(Err(error)).ok(),
        })
    });

    let mut rows = Tensor::new();
    deliveries.into_iter().flat_map(move |delivery| -> Box<dyn Iterator<Item = _>> {
        let delivery = match delivery {
            Ok(delivery) => delivery,
            Err(error) => return Box::new(std::iter::once(Err(error))),
        };
        if let Some(new) = delivery.rows {
            rows = new;
        }
        let rows = rows.shallow_clone();
        let places = delivery.places.to(device).split_with_sizes(delivery.lengths, 0);
        Box::new(delivery.steps.enumerate().map(move |(at, step)| {
            let scored = places[2 * at + 1].shallow_clone();
            Ok((step, ExampleBatch { rows: rows.index_select(0, &places[2 * at]), scored }))
        }))
    })
}

/// None once training has ended.
fn deliver<I>(
    Examples { rows, index }: Examples<I>,
    steps: Range<usize>,
    draw: &impl Fn(&I, usize) -> Draw,
    to: &SyncSender<Result<Delivery>>,
) -> Option<()> {
    let mut rows = Some(rows);
    steps.clone().step_by(STEPS_IN_A_COPY).try_for_each(|first| {
        let steps = first..steps.end.min(first + STEPS_IN_A_COPY);
        let lists = steps.clone().map(|step| draw(&index, step));
        let lists: Vec<_> = lists.flat_map(|drawn| [drawn.rows, drawn.scored]).collect();
        let lengths = lists.iter().map(|list| list.len() as i64).collect();
        let places = upload(&lists.concat(), Device::Cpu);
        to.send(Ok(Delivery { rows: rows.take(), places, lengths, steps })).ok()
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::solver::core::nn::tensors::to_vec;

    #[test]
    fn each_step_gets_its_own_draw_from_its_own_round_wherever_training_starts() {
        let examples = |round: usize, _| {
            let rows = Tensor::from_slice(&[0f32, 1.0, 2.0]) + 10.0 * round as f64;
            Ok((round != 1).then_some(Examples { rows, index: 3 }))
        };
        let draw =
            |&count: &usize, step| Draw { rows: vec![(step % count) as i32], scored: vec![] };
        let found: Vec<_> = std::thread::scope(|scope| {
            let all = batches(scope, 30..270, 100, examples, draw, Device::Cpu).map(Result::unwrap);
            all.map(|(step, batch)| (step, to_vec(&batch.rows)[0] as usize)).collect()
        });
        let steps = (30..100).chain(200..270);
        assert_eq!(found, Vec::from_iter(steps.map(|step| (step, step / 100 * 10 + step % 3))));
    }
}
