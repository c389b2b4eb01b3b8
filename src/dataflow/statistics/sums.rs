//! The dataflow itself: tiles' rows are exploded into terms, which are summed by key.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use differential_dataflow::input::InputSession;
use differential_dataflow::operators::CountTotal;
use differential_dataflow::operators::arrange::TraceAgent;
use differential_dataflow::trace::TraceReader;
use differential_dataflow::trace::implementations::KeySpine;
use timely::communication::Allocator;
use timely::communication::allocator::thread::Thread;
use timely::dataflow::ProbeHandle;
use timely::progress::frontier::AntichainRef;
use timely::worker::{Config, Worker};

use super::measures::{Measure, Row, Scope};

/// Updates in a round, unless figures are asked for sooner. More cancel before they cost
/// anything, and wait in memory.
const ROUND: usize = 4096;

/// The output collection: each key with its sum, and that pair's multiplicity.
type View = BTreeMap<Scope, BTreeMap<(Measure, i64), isize>>;

pub struct Sums {
    rows: InputSession<u64, Row, i64>,
    /// Terms that have outlived their rows.
    carried: InputSession<u64, (Scope, Measure), i64>,
    pending: usize,
    probe: ProbeHandle<u64>,
    view: Rc<RefCell<View>>,
    trace: TraceAgent<KeySpine<(Scope, Measure), u64, i64>>,
    worker: Worker,
}

impl Sums {
    pub fn new() -> Self {
        let mut worker = Worker::new(Config::default(), Allocator::Thread(Thread::default()), None);
        let (mut rows, mut carried) = (InputSession::new(), InputSession::new());
        let probe = ProbeHandle::new();
        let view = Rc::new(RefCell::new(View::new()));
        let output = view.clone();
        let trace = worker.dataflow(|scope| {
            let terms = rows.to_collection(scope).explode(|row: Row| row.terms());
            let terms = terms.concat(carried.to_collection(scope)).arrange_by_self();
            let trace = terms.trace.clone();
            (terms.count_total())
                .inspect(move |&(((scope, measure), sum), _, change)| {
                    apply(&mut output.borrow_mut(), scope, (measure, sum), change);
                })
                .probe_with(&probe);
            trace
        });
        Self { rows, carried, pending: 0, probe, view, trace, worker }
    }

    pub fn update(&mut self, row: Row, change: i64) {
        self.rows.update(row, change);
        self.count_update();
    }

    pub fn carry(&mut self, key: (Scope, Measure), amount: i64) {
        self.carried.update(key, amount);
        self.count_update();
    }

    pub fn scopes(&mut self) -> Vec<Scope> {
        self.settle();
        self.view.borrow().keys().copied().collect()
    }

    /// The sums that are not zero, in the order of their measures.
    pub fn of(&mut self, scope: Scope) -> Vec<(Measure, i64)> {
        self.settle();
        self.view.borrow().get(&scope).into_iter().flat_map(BTreeMap::keys).copied().collect()
    }

    #[cfg(test)]
    pub fn updates_held(&self) -> usize {
        let mut updates = 0;
        self.trace
            .map_spans(|span| updates += span.inner.as_ref().map_or(0, |batch| batch.updates));
        updates
    }

    fn count_update(&mut self) {
        self.pending += 1;
        if self.pending >= ROUND {
            self.settle();
        }
    }

    fn settle(&mut self) {
        if std::mem::take(&mut self.pending) == 0 {
            return;
        }
        let next = self.rows.time() + 1;
        self.rows.advance_to(next);
        self.rows.flush();
        self.carried.advance_to(next);
        self.carried.flush();
        // No earlier round is ever looked at, so the trace may merge them all and drop what cancels.
        self.trace.set_logical_compaction(AntichainRef::new(&[next]));
        self.trace.set_physical_compaction(AntichainRef::new(&[]));
        self.worker.step_while(|| self.probe.less_than(&next));
    }
}

fn apply(view: &mut View, scope: Scope, sum: (Measure, i64), change: isize) {
    let sums = view.entry(scope).or_default();
    let multiplicity = sums.entry(sum).or_default();
    *multiplicity += change;
    if *multiplicity == 0 {
        sums.remove(&sum);
    }
    if sums.is_empty() {
        view.remove(&scope);
    }
}
