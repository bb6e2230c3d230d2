//! Takes an admitted request through its route's chain.

use std::collections::VecDeque;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::{AbortHandle, Abortable};

use super::exchange::{Alarm, Exchange, Purpose, Setup};
use super::ids::LoopMark;
use super::io::Work;
use super::request::Arrival;
use super::{Core, Finished, Route, redirect};
use crate::chain::{self, Call, Mode, Passage};

/// How far past the deadline a step is let run before it is stopped.
const GRACE: Duration = Duration::from_secs(2);

impl Core {
    pub(super) fn start_setup(
        &mut self,
        arrival: &Arrival,
        (mut call, route): (Box<Call>, Arc<Route>),
        seat: Option<u64>,
        loop_mark: LoopMark,
    ) {
        let chain = route.chain.clone();
        let setup = Setup {
            original: (route.mode == Mode::Redirect).then(|| Box::new(arrival.request.clone())),
            route,
            call: None,
            lent_weight: call.request.weight(),
            passed: 0,
            keeps_call: false,
            waiting: None,
            responses: VecDeque::new(),
            attempts: None,
            early: None,
            seat,
            started: self.now.wall,
            arrived: self.now.instant,
            delay: Duration::ZERO,
        };
        let mut exchange = self.open_exchange(arrival, Purpose::Setup(Box::new(setup)));
        exchange.loop_mark = loop_mark;
        self.run_exchange(exchange, |core, exchange| {
            let (id, stoppable) = (exchange.id, core.await_steps(exchange));
            let work = async move {
                let passage = stoppable.run(chain.request(&mut call)).await;
                Finished(Work::Request { exchange: id, call, passage })
            };
            if let Some(work) = core.begin(Box::pin(work)) {
                core.resume(exchange, work);
                core.advance(exchange);
            }
        });
    }

    /// Holds the exchange's responses back until the steps are done.
    pub(super) fn await_steps(&self, exchange: &mut Exchange) -> Stoppable {
        exchange.alarms.set(Alarm::Steps, self.now.instant + self.border.settings.deadline + GRACE);
        Stoppable::new(exchange)
    }

    /// Takes what the steps, or the media, finished with. [`Self::advance`] has to follow.
    pub(super) fn resume(&mut self, exchange: &mut Exchange, work: Work) {
        exchange.alarms.clear(Alarm::Steps);
        let Some(setup) = exchange.setup() else { return };
        setup.waiting = None;
        match work {
            Work::Request { call, passage, .. } => self.after_request(exchange, call, passage),
            Work::Response { call, response, media, failed, .. } => {
                self.counts.panics += u64::from(failed);
                setup.call = Some(call);
                match media {
                    Some(media) => self.offer_early_media(exchange, media, *response),
                    None => self.send_upstream(exchange, *response),
                }
            }
            Work::Media { .. } => self.end_early_media(exchange),
            Work::Recall { .. } | Work::Reread { .. } => {}
        }
    }

    fn after_request(
        &mut self,
        exchange: &mut Exchange,
        mut call: Box<Call>,
        passage: Option<Passage>,
    ) {
        let (cancelled, key) = (exchange.cancelled, exchange.key);
        let Some(setup) = exchange.setup() else { return };
        let failed = passage.is_none();
        if failed {
            self.counts.panics += u64::from(!cancelled);
            // A step that stopped halfway may have left a claim that it had not yet proved.
            chain::remove_claims(&mut call.request);
        }
        let Passage { passed, answer } = passage.unwrap_or(Passage { passed: 0, answer: None });
        // `self.now` is from before the steps, if they ran without waiting.
        let done = std::time::Instant::now().max(self.now.instant);
        (setup.passed, setup.delay) = (passed, done - setup.arrived);
        let redirect = setup.original.take().filter(|_| answer.is_none()).map(|original| {
            redirect::response(&original, &call, &setup.route, key, self.now.instant)
        });
        let emergency = call.emergency;
        setup.call = Some(call);
        match answer.map(|answer| *answer).or(redirect) {
            _ if cancelled => self.conclude(exchange, 487),
            _ if failed && !emergency => self.conclude(exchange, 500),
            Some(answer) => self.conclude_with(exchange, answer),
            None => self.forward(exchange),
        }
    }
}

/// Runs steps so that neither a panic nor a stop loses the call that they borrow.
pub(super) struct Stoppable(futures_util::future::AbortRegistration);

impl Stoppable {
    pub fn new(exchange: &mut Exchange) -> Self {
        let (handle, registration) = AbortHandle::new_pair();
        if let Some(setup) = exchange.setup() {
            setup.waiting = Some(handle);
        }
        Self(registration)
    }

    pub async fn run<T>(self, work: impl Future<Output = T>) -> Option<T> {
        Abortable::new(AssertUnwindSafe(work).catch_unwind(), self.0).await.ok()?.ok()
    }
}
