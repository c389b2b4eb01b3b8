//! The two operators of the blend. Tiles are spread over the threads by their number, and their
//! shares by the strip.

use std::collections::{BTreeMap, HashMap};
use std::panic::{AssertUnwindSafe, catch_unwind};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use timely::dataflow::StreamVec;
use timely::dataflow::channels::pact::Exchange;
use timely::dataflow::operators::generic::Operator;

use super::shares::{Share, share, sum};
use crate::cube::{Error, Repair, Result, Tiling, panic_text};

/// What a caller may send along with each tile.
pub trait Note: Clone + Send + Sync + Serialize + DeserializeOwned + 'static {}

impl<N: Clone + Send + Sync + Serialize + DeserializeOwned + 'static> Note for N {}

#[derive(Clone, Serialize, Deserialize)]
pub enum Order {
    /// Loads a tile, and sends its share to each of these strips.
    Load {
        tile: usize,
        strips: Vec<usize>,
    },
    /// Answers the request with the sum of a strip's shares.
    Sum {
        strip: usize,
    },
    Discard {
        strip: usize,
    },
}

/// What reaches the thread of a strip.
#[derive(Clone, Serialize, Deserialize)]
pub enum Arrival<N> {
    /// The note goes only to the tile's own strip.
    Share {
        tile: usize,
        loaded: Result<(Share, Option<N>)>,
    },
    Sum,
    Discard,
}

type Loaded<N> = (usize, Result<(Share, Option<N>)>);

/// Loads and weights tiles, and passes the other orders on.
pub fn scatter<'scope, N: Note>(
    orders: StreamVec<'scope, u64, Order>,
    tiling: Tiling,
    load: impl Fn(usize) -> Result<(Repair, N)> + 'static,
) -> StreamVec<'scope, u64, (usize, Arrival<N>)> {
    let arrivals = move |order| match order {
        Order::Sum { strip } => vec![(strip, Arrival::Sum)],
        Order::Discard { strip } => vec![(strip, Arrival::Discard)],
        Order::Load { tile, strips } => {
            let whole = guarded(|| load(tile));
            let arrival = |strip| {
                let loaded = guarded(|| {
                    let (repair, note) = whole.as_ref().map_err(Error::clone)?;
                    let note = (strip == tiling.strip_of(tile)).then(|| note.clone());
                    Ok((share(&tiling, tile, repair, strip), note))
                });
                (strip, Arrival::Share { tile, loaded })
            };
            strips.into_iter().map(arrival).collect()
        }
    };
    let by_tile =
        |order: &Order| if let Order::Load { tile, .. } = order { *tile as u64 } else { 0 };
    orders.unary(Exchange::new(by_tile), "scatter", move |_, _| {
        move |input, output| {
            input.for_each_stamp(|time, batches| {
                let orders = batches.flat_map(|batch| batch.drain(..));
                output.session(&time).give_iterator(orders.flat_map(&arrivals));
            });
        }
    })
}

/// Keeps the shares of each strip. Once the frontier has passed a request, all that it loaded has
/// arrived, and its strip is summed.
pub fn gather<N: Note>(
    arrivals: StreamVec<'_, u64, (usize, Arrival<N>)>,
    tiling: Tiling,
    answer: impl Fn(u64, Result<(Repair, Vec<N>)>) + 'static,
) {
    let mut open = BTreeMap::<u64, Vec<(usize, Arrival<N>)>>::new();
    let mut waiting = HashMap::<usize, Vec<Loaded<N>>>::new();
    let by_strip = Exchange::new(|(strip, _): &(usize, Arrival<N>)| *strip as u64);
    arrivals.sink(by_strip, "gather", move |(input, frontier)| {
        input.for_each_stamp(|time, batches| {
            if let Some(&request) = time.least() {
                batches.for_each(|batch| open.entry(request).or_default().append(batch));
            }
        });
        while let Some(first) = open.first_entry()
            && !frontier.less_equal(first.key())
        {
            let (request, mut arrived) = first.remove_entry();
            arrived.sort_by_key(|(_, arrival)| !matches!(arrival, Arrival::Share { .. }));
            for (strip, arrival) in arrived {
                match arrival {
                    Arrival::Share { tile, loaded } => {
                        waiting.entry(strip).or_default().push((tile, loaded));
                    }
                    Arrival::Sum => {
                        let loaded = waiting.remove(&strip).unwrap_or_default();
                        answer(request, guarded(|| blended(&tiling, strip, loaded)));
                    }
                    Arrival::Discard => drop(waiting.remove(&strip)),
                }
            }
        }
    });
}

fn blended<N>(tiling: &Tiling, strip: usize, mut all: Vec<Loaded<N>>) -> Result<(Repair, Vec<N>)> {
    all.sort_by_key(|(tile, _)| *tile);
    let (shares, notes): (Vec<_>, Vec<_>) =
        all.into_iter().map(|(_, loaded)| loaded).collect::<Result<_>>()?;
    Ok((sum(tiling, strip, shares), notes.into_iter().flatten().collect()))
}

/// A thread that died would leave the others, and every request, waiting for it.
fn guarded<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        Err(Error::failed(format!("internal error: {}", panic_text(&*panic))))
    })
}
