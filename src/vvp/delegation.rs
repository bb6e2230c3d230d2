//! A delegation (GCD) credential, and the limits that it sets.

use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use jiff::Timestamp;
use serde_json::Value;

use super::calendar::Schedule;
use super::dossier::{MAX_SCHEDULES, optional_goals, optional_list, optional_time};
use super::{Direction, Objection, Policy, Reason, goal};
use crate::keri::Fault;

const PLACES: [&str; 3] = ["c_pgeo", "c_rgeo", "c_jur"];
const JUDGED: [&str; 5] = ["c_goal", "c_proto", "c_after", "c_before", "c_ical"];

#[derive(Debug)]
pub(super) struct Delegation {
    goals: Option<Vec<String>>,
    may_call: bool,
    may_answer: bool,
    /// Its issuee may manage the delegator's numbers and dossiers. A VVP role alone is not enough,
    /// or a signer could issue itself a new dossier, with any of the delegator's numbers.
    pub makes_allocator: bool,
    /// None if it has no goals.
    names_brand_proxy: Option<bool>,
    /// Each of its goals is that of an allocator or a brand proxy.
    is_not_for_signing: bool,
    after: Option<Timestamp>,
    before: Option<Timestamp>,
    schedules: Option<Vec<Result<Schedule, String>>>,
    /// Twice the second for which the schedules were last evaluated, plus one if they included it.
    last_hours: AtomicI64,
    framework: Option<String>,
    /// The limits on place, which SIP cannot prove.
    pub places: Vec<String>,
    /// The name of a limit that no program here can judge.
    unknown: Option<String>,
}

impl Delegation {
    pub fn parse(attributes: &Value) -> Result<Self, Fault> {
        // Issuers write an empty value for a limit that they do not set.
        let is_set =
            |value: &Value| !(value.is_null() || *value == "" || *value == Value::Array(vec![]));
        let members = attributes.as_object().into_iter().flatten();
        let limits: Vec<_> =
            members.filter(|(name, value)| name.starts_with("c_") && is_set(value)).collect();
        let is_in = |list: &[&str], name: &str| list.contains(&name);
        let places = limits.iter().filter(|(name, _)| is_in(&PLACES, name));
        let unknown =
            limits.iter().find(|(name, _)| !is_in(&PLACES, name) && !is_in(&JUDGED, name));
        let calendars = optional_list(attributes, "c_ical")?;
        if calendars.as_ref().is_some_and(|all| all.len() > MAX_SCHEDULES) {
            return Err(Fault::unsupported(format!("c_ical has over {MAX_SCHEDULES} entries")));
        }
        let schedules: Option<Vec<_>> =
            calendars.map(|all| all.iter().map(|text| Schedule::parse(text)).collect());
        let mut places: Vec<_> = places.map(|(name, value)| format!("{name} {value}")).collect();
        if schedules.iter().flatten().flatten().any(|schedule| schedule.has_location) {
            places.push("c_ical LOCATION".into());
        }
        let goals = optional_goals(attributes, "c_goal")?;
        let names = |act| goals.as_ref().map(|codes| codes.iter().any(|code| names_act(code, act)));
        let other = |code: &String| ends_in(code, "tnalloc") || ends_in(code, "proxybrand");
        let roles: Option<Vec<_>> = optional_list(attributes, "c_proto")?
            .map(|all| all.iter().flat_map(|one| roles(one)).collect());
        let allows = |protocol: &str, role: &str| {
            roles.as_ref().is_none_or(|all| all.iter().any(|(p, r)| p == protocol && r == role))
        };
        Ok(Self {
            may_call: allows("vvp", "op"),
            may_answer: allows("vvp", "callee"),
            makes_allocator: names("tnalloc").unwrap_or_else(|| allows("ipex", "issuer")),
            names_brand_proxy: names("proxybrand"),
            is_not_for_signing: goals.as_ref().is_some_and(|codes| codes.iter().all(other)),
            goals,
            last_hours: AtomicI64::new(i64::MIN),
            after: optional_time(attributes, "c_after")?,
            before: optional_time(attributes, "c_before")?,
            schedules,
            framework: attributes
                .get("gfw")
                .filter(|value| is_set(value))
                .map(|value| value.as_str().map_or_else(|| value.to_string(), str::to_owned)),
            places,
            unknown: unknown.map(|(name, _)| (*name).clone()),
        })
    }

    pub fn schedule_count(&self) -> usize {
        self.schedules.as_ref().map_or(0, Vec::len)
    }

    /// Whether its issuee may show the delegator's brand. `label` is that of the edge to it.
    pub fn makes_brand_proxy(&self, label: &str) -> bool {
        self.names_brand_proxy.unwrap_or(label == "bproxy")
    }

    /// Whether it is meant for signing, and not only for one of the two other purposes.
    pub fn makes_signer(&self, label: &str) -> bool {
        !self.is_not_for_signing && !matches!(label, "alloc" | "bproxy")
    }

    pub fn allows_direction(&self, direction: Direction) -> bool {
        if direction == Direction::Caller { self.may_call } else { self.may_answer }
    }

    pub fn allows_goal(&self, wanted: &str) -> bool {
        goal::is_allowed(self.goals.as_deref(), wanted)
    }

    /// The limits that hold whatever the delegation is used for.
    pub fn is_in_force(&self, now: Timestamp, policy: &Policy) -> Result<(), Objection> {
        self.is_in_term(now)?;
        if let Some(schedules) = &self.schedules
            && !self.is_within_hours(now)
        {
            return match schedules.iter().find_map(|schedule| schedule.as_ref().err()) {
                Some(why) => undecided(format!("its c_ical cannot be judged: {why}")),
                None => refuse(format!("{now:.0} is outside the delegation's hours")),
            };
        }
        self.can_be_judged(policy)
    }

    pub fn is_in_term(&self, now: Timestamp) -> Result<(), Objection> {
        match (self.after, self.before) {
            (Some(after), _) if now < after => refuse(format!("the delegation begins at {after}")),
            (_, Some(before)) if now >= before => {
                refuse(format!("the delegation ended at {before}"))
            }
            _ => Ok(()),
        }
    }

    pub fn can_be_judged(&self, policy: &Policy) -> Result<(), Objection> {
        let framework = self.framework.as_ref().filter(|said| !policy.frameworks.contains(said));
        match (&self.unknown, framework) {
            (Some(name), _) => {
                undecided(format!("its limit {name:?} cannot be judged by the edge"))
            }
            (_, Some(said)) => {
                undecided(format!("it is subject to the governance framework {said}"))
            }
            _ if policy.strict_places && !self.places.is_empty() => undecided(format!(
                "SIP cannot prove its limits on place: {}",
                self.places.join(", ")
            )),
            _ => Ok(()),
        }
    }

    /// Evaluated once a second, however many calls and edges ask.
    fn is_within_hours(&self, now: Timestamp) -> bool {
        let (second, last) = (now.as_second(), self.last_hours.load(Relaxed));
        if last >> 1 == second {
            return last & 1 == 1;
        }
        let within = self.schedules.iter().flatten().flatten().any(|one| one.includes(now));
        self.last_hours.store(second << 1 | i64::from(within), Relaxed);
        within
    }
}

fn refuse(detail: String) -> Result<(), Objection> {
    Err(Objection::new(Reason::SignerNotAuthorized, detail))
}

fn undecided(detail: String) -> Result<(), Objection> {
    Err(Objection::new(Reason::UnprovableLimit, detail))
}

/// Issuers spell the path to an act in more than one way.
fn names_act(code: &str, act: &str) -> bool {
    ends_in(code, act)
        || ["ops.it.telco", "ops.telco"]
            .iter()
            .any(|path| goal::covers(code, &format!("{path}.{act}")))
}

/// Case and a closing wildcard mean nothing in a goal code.
fn ends_in(code: &str, act: &str) -> bool {
    let last = code.strip_suffix(".*").unwrap_or(code).rsplit('.').next();
    last.is_some_and(|last| last.eq_ignore_ascii_case(act))
}

/// `VVP: OP, callee`. Case, white space and punctuation mean nothing.
fn roles(entry: &str) -> Vec<(String, String)> {
    let plain = |text: &str| text.to_lowercase().replace(|c: char| !c.is_alphanumeric(), "");
    let (protocol, roles) = entry.rsplit_once(':').unwrap_or((entry, ""));
    let protocol = plain(protocol);
    // Only these two are ever asked about.
    let relevant = roles.split(',').filter(|_| matches!(protocol.as_str(), "vvp" | "ipex"));
    relevant.map(|role| (protocol.clone(), plain(role))).collect()
}
