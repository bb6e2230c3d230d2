//! Finds a request's route, at a cost that does not grow with the number of routes.

use std::collections::BTreeSet;
use std::sync::Arc;

use foldhash::HashMap;

use super::codec::stable_id;
use super::{Peer, RouteSettings};
use crate::chain::{Call, Chain, Mode};
use crate::input::Problem;
use crate::number::Number;

/// In `called`, stands for every emergency number and URN.
const EMERGENCY: &str = "emergency";

pub struct Route {
    pub id: u32,
    pub from: Arc<Peer>,
    /// In redirect mode with no `to`, this is `from`.
    pub to: Arc<Peer>,
    pub names_callee: bool,
    pub mode: Mode,
    pub chain: Chain,
    pub replace_call_id: bool,
    calling: Vec<String>,
    called: Vec<String>,
}

impl Route {
    pub(super) fn new(
        index: usize,
        settings: &RouteSettings,
        (from, to): (Arc<Peer>, Arc<Peer>),
        chain: Chain,
    ) -> Result<Self, Problem> {
        let at = |key: &str| format!("route.{index}.{key}");
        if settings.to.is_none() && settings.mode != Mode::Redirect {
            return Err(Problem::new("this route leads nowhere", "set `to`").at(at("to")));
        }
        if settings.replace_call_id && settings.mode != Mode::B2bua {
            return Err(Problem::new("only a B2BUA can replace a Call-ID", "set mode = \"b2bua\"")
                .at(at("replace_call_id")));
        }
        let prefixes = |written: &[String], key: &str| {
            let read = |text: &String| match text.as_str() {
                EMERGENCY if key == "called" => Ok(text.clone()),
                _ => prefix(text).map_err(|problem| problem.at(at(key))),
            };
            written.iter().map(read).collect::<Result<Vec<_>, _>>()
        };
        let (calling, called) =
            (prefixes(&settings.calling, "calling")?, prefixes(&settings.called, "called")?);
        let description = [from.name(), to.name(), &calling.join(","), &called.join(",")];
        Ok(Self {
            id: stable_id(&description.join("\n")),
            from,
            to,
            names_callee: settings.to.is_some(),
            mode: settings.mode,
            chain,
            replace_call_id: settings.replace_call_id,
            calling,
            called,
        })
    }

    /// Whether it takes every request of its peer.
    pub fn takes_all(&self) -> bool {
        self.calling.is_empty() && self.called.is_empty()
    }
}

fn prefix(text: &str) -> Result<String, Problem> {
    let digits = text.trim().trim_end_matches('*');
    let digits = match digits {
        "" | "+" => Some(String::new()),
        _ => Number::parse(digits).map(|number| number.as_str().to_owned()),
    };
    digits.ok_or_else(|| {
        let remedy = "write the first digits of the numbers, with the country code: \"+1215\"";
        Problem::new(format!("{text:?} is not a prefix"), remedy)
    })
}

#[derive(Default)]
pub struct Routes {
    pub all: Vec<Arc<Route>>,
    by_id: HashMap<u32, usize>,
    by_peer: HashMap<u32, PeerRoutes>,
}

#[derive(Default)]
struct PeerRoutes {
    by_called: PrefixIndex,
    /// The routes with no `called`.
    by_calling: PrefixIndex,
}

#[derive(Default)]
struct PrefixIndex {
    routes: HashMap<String, Vec<usize>>,
    lengths: BTreeSet<usize>,
}

impl PrefixIndex {
    fn insert(&mut self, prefix: &str, route: usize) {
        self.lengths.insert(prefix.len());
        self.routes.entry(prefix.to_owned()).or_default().push(route);
    }

    /// For each prefix of `digits`, its routes in order.
    fn matching<'a>(&'a self, digits: &'a str) -> impl Iterator<Item = &'a Vec<usize>> {
        self.lengths.iter().filter_map(|length| self.routes.get(digits.get(..*length)?))
    }
}

impl Routes {
    pub(super) fn push(&mut self, route: Route) {
        let index = self.all.len();
        let routes = self.by_peer.entry(route.from.id).or_default();
        route.called.iter().for_each(|prefix| routes.by_called.insert(prefix, index));
        if route.takes_all() {
            routes.by_calling.insert("", index);
        } else if route.called.is_empty() {
            route.calling.iter().for_each(|prefix| routes.by_calling.insert(prefix, index));
        }
        self.by_id.entry(route.id).or_insert(index);
        self.all.push(Arc::new(route));
    }

    pub fn get(&self, id: u32) -> Option<&Arc<Route>> {
        self.by_id.get(&id).map(|index| &self.all[*index])
    }

    /// The first route in the file that matches.
    pub fn find(&self, from: &Peer, call: &Call) -> Option<&Arc<Route>> {
        let routes = self.by_peer.get(&from.id)?;
        let calling = call.calling.as_ref().map_or("", Number::as_str);
        let called = call.called.as_ref().map_or("", Number::as_str);
        let takes_caller = |index: &&usize| {
            let prefixes = &self.all[**index].calling;
            prefixes.is_empty() || prefixes.iter().any(|prefix| calling.starts_with(prefix))
        };
        let emergency = routes.by_called.routes.get(EMERGENCY).filter(|_| call.emergency);
        let by_called = routes.by_called.matching(called).chain(emergency);
        let by_called = by_called.filter_map(|routes| routes.iter().find(takes_caller));
        let by_calling = routes.by_calling.matching(calling).filter_map(|routes| routes.first());
        by_called.chain(by_calling).min().map(|index| &self.all[*index])
    }
}
