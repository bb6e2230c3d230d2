//! Builds `screen`.

use std::sync::Arc;

use super::{Steps, precedes, warn};
use crate::chain::StepName;
use crate::chain::screen::{Policy, Refusal, Screen};
use crate::config::{Ends, Loader};
use crate::input::Problem;
use crate::number::NumberList;
use crate::redress::settings::{CardFor, Response};
use crate::redress::unwanted::Reports;
use crate::redress::{analytics, headers, notice, routes};

pub(super) fn policy(loader: &mut Loader<'_>) -> Result<Policy, Problem> {
    let (file, settings) = (loader.file, &loader.file.screen);
    let rules = settings.rule.iter().enumerate().map(|(index, rule)| {
        rule.check().map_err(|problem| problem.at(format!("screen.rule.{index}")))?;
        let name = rule.name.as_ref().map_or(format!("number {}", index + 1), |n| format!("{n:?}"));
        Ok((name.into(), rule.clone()))
    });
    settings.unwanted.check()?;
    let dir = loader.dir;
    let service = |settings| analytics::Service::new(settings, &file.fetch, dir);
    let policy = Policy {
        plan: loader.plan.clone(),
        do_not_originate: lists(loader, &settings.do_not_originate_list, "do_not_originate_list")?,
        allow: lists(loader, &settings.allow_list, "allow_list")?,
        block: lists(loader, &settings.block_list, "block_list")?,
        rules: rules.collect::<Result<_, Problem>>()?,
        reports: Reports::new(settings.unwanted, &loader.store),
        analytics: settings.analytics.as_ref().map(service).transpose()?,
    };
    loader.ops.admin(routes::admin(policy.reports.clone()));
    if settings.unwanted.blocks() && file.admin.is_none() {
        let message = "`callgate unwanted` could neither list nor lift these blocks";
        warn(loader, Problem::new(message, "add an [admin] section").at("screen.unwanted"));
    }
    Ok(policy)
}

fn lists(loader: &mut Loader<'_>, paths: &[String], key: &str) -> Result<Vec<NumberList>, Problem> {
    let load = |path| {
        let (path, at) =
            (loader.dir.join(path), |problem: Problem| problem.at(format!("screen.{key}")));
        let list = NumberList::load(&path, &loader.plan).map_err(at)?;
        if list.is_empty() {
            warn(loader, at(Problem::no_entries(&path)));
        }
        Ok(list)
    };
    paths.iter().map(load).collect()
}

pub(super) fn step(
    steps: &Steps,
    policy: Arc<Policy>,
    ends: Ends<'_>,
    loader: &mut Loader<'_>,
) -> Result<Screen, Problem> {
    let (all, (name, peer)) = (&loader.file.screen, (ends.from.0, ends.from.1.screen));
    let card_for = peer.card_for.unwrap_or(all.card_for);
    let desk = || {
        steps.desk.as_ref().ok_or_else(|| {
            let remedy = "add [redress] with a name and an email, a tel or a url";
            Problem::new("a blocked caller has to be told whom to contact", remedy)
        })
    };
    let refusal = match peer.response.unwrap_or(all.response) {
        Response::Rejected if card_for == CardFor::None => Refusal::Rejected(None, card_for),
        Response::Rejected => {
            Refusal::Rejected(Some(headers::card_reference(&desk()?.card_url.clone()?)), card_for)
        }
        Response::NetworkBlocked => {
            let location = peer.location.unwrap_or(all.location);
            Refusal::NetworkBlocked(notice::Template::new(&desk()?.contact, location)?)
        }
    };
    let needs_verdict =
        !all.rule.is_empty() || all.unwanted.blocks() || card_for == CardFor::Verified;
    if needs_verdict && !precedes(ends, StepName::Verify, StepName::Screen) {
        let message = format!("every call from {name:?} counts as unsigned for `screen`");
        let remedy = "put `verify` before `screen` in the route's chain";
        warn(loader, Problem::new(message, remedy).at("screen"));
    }
    Ok(Screen {
        policy,
        callers: steps.callers.clone(),
        peer: name.to_owned(),
        refusal,
        dry_run: peer.dry_run.unwrap_or(all.dry_run),
        ignore_emergency_marks: peer.ignore_emergency_marks,
    })
}
