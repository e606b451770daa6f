//! The timely dataflow that runs a stratum's paths on several threads or processes.
//!
//! Worker 0 broadcasts each round's updates. Every worker applies them all, for its own share of the
//! roots, and sends the pairs back to worker 0 in bounded chunks. A worker may be only a few chunks
//! ahead of what worker 0 has taken, so memory stays flat however much one round yields.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use timely::communication::{Allocator, AllocatorBuilder};
use timely::container::CapacityContainerBuilder;
use timely::dataflow::channels::pact::{Exchange, Pipeline};
use timely::dataflow::operators::vec::Broadcast;
use timely::dataflow::operators::{Capability, Operator, Probe};
use timely::dataflow::{InputHandleVec, ProbeHandle};
use timely::scheduling::Activator;
use timely::worker::Worker;

use super::operator::{Job, PathOperator, Specs};
use super::placement::Placement;
use super::{Chunk, PATIENCE, Question};
use crate::dataflow::Cluster;
use crate::limits::Budget;
use crate::path::{Limits, Shard};
use crate::report::Stop;
use crate::window::Instant;

/// How many chunks a worker may have sent that worker 0 has not yet passed on.
const CHUNKS_AHEAD: usize = 16;

#[derive(Clone, Serialize, Deserialize)]
enum Order {
    /// Workers before `first_owner` own no roots.
    Prepare {
        specs: Specs,
        budget: Budget,
        first_owner: u32,
    },
    Work(Job),
    /// It comes only when all work has been done.
    Answer(Question),
}

/// Holds a worker's operator back until its earlier chunks have been taken.
struct Throttle {
    probe: ProbeHandle<Instant>,
    /// For each chunk on its way, the instant after it.
    sent: VecDeque<Instant>,
    waiting: Option<Activator>,
}

impl Throttle {
    fn is_open(&mut self) -> bool {
        while self.sent.pop_front_if(|end| !self.probe.less_than(end)).is_some() {}
        self.sent.len() < CHUNKS_AHEAD
    }
}

/// One worker's part of the dataflow.
struct Member {
    worker: Worker,
    throttle: Rc<RefCell<Throttle>>,
    chunks: Rc<RefCell<Vec<Chunk>>>,
}

impl Member {
    fn new(builder: AllocatorBuilder, limits: Limits) -> (Member, InputHandleVec<Instant, Order>) {
        let allocator = match builder {
            AllocatorBuilder::Thread(_) => Allocator::Thread(Default::default()),
            AllocatorBuilder::Process(builder) => Allocator::Process(builder.build()),
            AllocatorBuilder::Tcp(builder) => Allocator::Tcp(builder.build()),
        };
        // Without a timer, a worker never parks.
        let mut worker = Worker::new(timely::WorkerConfig::default(), allocator, Some(std::time::Instant::now()));
        let shard = Shard { index: worker.index() as u32, count: worker.peers() as u32 };
        let (mut input, probe, chunks) =
            (InputHandleVec::new(), ProbeHandle::new(), Rc::<RefCell<Vec<Chunk>>>::default());
        let throttle = Rc::new(RefCell::new(Throttle { probe: probe.clone(), sent: VecDeque::new(), waiting: None }));
        let (shared, collected) = (throttle.clone(), chunks.clone());
        worker.dataflow(|scope| {
            let evaluated = input
                .to_stream(scope)
                .broadcast()
                .unary_frontier::<CapacityContainerBuilder<Vec<Chunk>>, _, _, _>(Pipeline, "Paths", |_, info| {
                    let activator = scope.activator_for(info.address);
                    let mut schedule = Schedule {
                        shard,
                        limits,
                        operator: None,
                        questions: Vec::new(),
                        jobs: VecDeque::new(),
                        throttle: shared,
                        activator,
                    };
                    move |(input, frontier), output| {
                        input.for_each(|time, orders: &mut Vec<Order>| {
                            for order in orders.drain(..) {
                                schedule.accept(order, || time.retain_least(0));
                            }
                        });
                        schedule.run(frontier.is_empty(), |capability, chunk| output.session(capability).give(chunk));
                    }
                });
            let collect = evaluated.unary::<CapacityContainerBuilder<Vec<()>>, _, _, _>(
                Exchange::new(|_: &Chunk| 0),
                "Collect",
                |_, _| move |input, _| input.for_each(|_, chunks| collected.borrow_mut().append(chunks)),
            );
            collect.probe_with(&probe);
        });
        (Member { worker, throttle, chunks }, input)
    }

    /// Returns whether the dataflow is still alive.
    fn step(&mut self, wait: Duration) -> bool {
        let alive = self.worker.step_or_park(Some(wait));
        let throttle = &mut *self.throttle.borrow_mut();
        if throttle.is_open()
            && let Some(operator) = throttle.waiting.take()
        {
            operator.activate();
        }
        alive
    }
}

/// The rounds that one worker's operator has yet to work through.
struct Schedule {
    shard: Shard,
    limits: Limits,
    operator: Option<PathOperator>,
    jobs: VecDeque<(Capability<Instant>, Job)>,
    questions: Vec<(Capability<Instant>, Question)>,
    throttle: Rc<RefCell<Throttle>>,
    activator: Activator,
}

impl Schedule {
    fn accept(&mut self, order: Order, capability: impl FnOnce() -> Option<Capability<Instant>>) {
        match order {
            Order::Prepare { specs, budget, first_owner } => {
                let Some(index) = self.shard.index.checked_sub(first_owner) else { return };
                let shard = Shard { index, count: self.shard.count - first_owner };
                self.operator = Some(PathOperator::new(specs, shard, Limits { budget, ..self.limits.clone() }));
            }
            _ if self.operator.is_none() => {}
            Order::Answer(question) => self.questions.push((capability().expect("a question has a time"), question)),
            Order::Work(job) => self.jobs.push_back((capability().expect("a round has a time"), job)),
        }
    }

    /// Makes one chunk, if it may. Once the input has `closed`, nobody wants what is left.
    fn run(&mut self, closed: bool, mut send: impl FnMut(&Capability<Instant>, Chunk)) {
        for (capability, question) in self.questions.drain(..) {
            let replies = self.operator.as_ref().map(|operator| operator.answer(question));
            send(&capability, Chunk { replies, ..Chunk::default() });
        }
        if closed {
            return self.jobs.clear();
        }
        let throttle = &mut *self.throttle.borrow_mut();
        let (Some(operator), Some((capability, job))) = (&mut self.operator, self.jobs.front_mut()) else { return };
        if throttle.is_open() {
            let (chunk, next) = operator.work(job);
            // A worker that gives up keeps its capability, so the instant it failed in is never complete.
            if chunk.halt.is_some() {
                self.operator = None;
            }
            send(capability, chunk);
            capability.downgrade(&next);
            throttle.sent.push_back(next);
            self.jobs.pop_front_if(|(_, job)| job.instants.end == next);
        }
        throttle.waiting = (!self.jobs.is_empty()).then(|| self.activator.clone());
    }
}

/// Runs a worker of another process than the query's, until the dataflow ends.
pub(in crate::dataflow) fn serve(builder: AllocatorBuilder, is_cancelled: Arc<AtomicBool>) {
    let is_interrupted = Arc::new(move |_| is_cancelled.load(Ordering::Relaxed));
    help(builder, Limits { budget: Budget::default(), is_interrupted });
}

fn help(builder: AllocatorBuilder, limits: Limits) {
    let (mut member, _) = Member::new(builder, limits);
    while member.step(Duration::from_secs(3600)) {}
}

/// Worker 0's hold on the dataflow.
pub(super) struct Workers {
    input: Option<InputHandleVec<Instant, Order>>,
    member: Option<Member>,
    helpers: Vec<JoinHandle<()>>,
    /// The cluster that it runs on, and its number there.
    cluster: Option<(Arc<Cluster>, u64)>,
    /// Joins the network's threads when dropped, which must be after the workers are.
    _network: Box<dyn std::any::Any>,
    /// The number of workers that own roots.
    pub shards: usize,
}

impl Workers {
    pub fn start(
        specs: Specs,
        limits: &Limits,
        placement: Placement,
        cluster: Option<&Arc<Cluster>>,
    ) -> Result<Workers, Stop> {
        let (threads, first_owner) = match placement {
            Placement::Here => (1, 0),
            Placement::Beside => (2, 1),
            Placement::Shared(threads) => (threads, 0),
        };
        let mut dataflow = 0;
        let built = match cluster.map(|cluster| cluster.start_dataflow(threads)) {
            Some(Ok((number, workers))) => {
                dataflow = number;
                Ok(workers)
            }
            Some(Err(cause)) => Err(format!("the cluster could not start the query: {cause}")),
            None if threads == 1 => timely::CommunicationConfig::Thread.try_build(),
            None => timely::CommunicationConfig::Process(threads).try_build(),
        };
        let (mut builders, network) = built.map_err(Stop)?;
        let spawn = |builder| {
            let limits = limits.clone();
            std::thread::Builder::new().name("paths".into()).spawn(|| help(builder, limits))
        };
        let helpers = builders.drain(1..).map(spawn).collect::<Result<_, _>>().map_err(Stop::no_thread)?;
        let (member, mut input) = Member::new(builders.remove(0), limits.clone());
        input.send(Order::Prepare { specs, budget: limits.budget, first_owner });
        Ok(Workers {
            input: Some(input),
            shards: member.worker.peers() - first_owner as usize,
            member: Some(member),
            helpers,
            cluster: cluster.map(|cluster| (cluster.clone(), dataflow)),
            _network: network,
        })
    }

    pub fn send(&mut self, job: Job) {
        let input = self.input.as_mut().expect("the input is open until the workers are dropped");
        let instants = job.instants.clone();
        input.advance_to(instants.start);
        input.send(Order::Work(job));
        input.advance_to(instants.end);
    }

    /// Every shard will send a chunk with its replies.
    pub fn ask(&mut self, question: Question) {
        let input = self.input.as_mut().expect("the input is open until the workers are dropped");
        input.send(Order::Answer(question));
        input.flush();
    }

    /// Does a little work, or if there is none waits up to `patience` for other workers. Returns the chunks that
    /// have arrived, and the first instant that is not yet complete.
    pub fn step(&mut self, patience: Duration) -> Result<(Vec<Chunk>, Instant), Stop> {
        if self.helpers.iter().any(JoinHandle::is_finished) {
            return Err(Stop::internal());
        }
        let member = self.member.as_mut().expect("worker 0 lives until the workers are dropped");
        member.step(patience);
        let frontier = member.throttle.borrow().probe.with_frontier(|frontier| frontier.first().copied());
        Ok((member.chunks.take(), frontier.unwrap_or(Instant::MAX)))
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        if let Some((cluster, dataflow)) = &self.cluster {
            cluster.cancel(*dataflow);
        }
        // A worker that has panicked will never agree that the dataflow has ended.
        if std::thread::panicking() || self.helpers.iter().any(JoinHandle::is_finished) {
            return;
        }
        self.input = None;
        if let Some(mut member) = self.member.take() {
            while member.step(PATIENCE) {}
        }
        for helper in self.helpers.drain(..) {
            let _ = helper.join();
        }
    }
}
