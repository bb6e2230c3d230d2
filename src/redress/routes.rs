//! What the HTTP servers serve: our card to anyone, and the 607 reports to the operator.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::extract::{Query, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use jiff::Timestamp;

use super::unwanted::{Filter, Report, Reports};
use super::{CARD_PATH, Issuer};
use crate::mutex::lock;
use crate::store;

pub const LIST_PATH: &str = "/unwanted";
pub const REMOVE_PATH: &str = "/unwanted/remove";

/// Each further request in a second waits a second. As connections are limited too, a flood gets
/// little of the time that calls need.
const PROMPT_CARDS_PER_SECOND: u32 = 1000;

/// A second, and the requests in it so far.
#[derive(Default)]
struct Pace(Mutex<(i64, u32)>);

impl Pace {
    fn delay(&self, now: Timestamp) -> Option<Duration> {
        let mut counted = lock(&self.0);
        let earlier = if counted.0 == now.as_second() { counted.1 } else { 0 };
        *counted = (now.as_second(), earlier + 1);
        (earlier >= PROMPT_CARDS_PER_SECOND).then_some(Duration::from_secs(1))
    }
}

type Listing = Result<Json<Vec<Report>>, (StatusCode, String)>;

pub fn public(issuer: Issuer) -> Router {
    Router::new().route(CARD_PATH, get(card)).with_state(Arc::new((issuer, Pace::default())))
}

pub fn admin(reports: Reports) -> Router {
    Router::new().route(LIST_PATH, get(list)).route(REMOVE_PATH, post(remove)).with_state(reports)
}

async fn card(State(shared): State<Arc<(Issuer, Pace)>>) -> Response {
    let (issuer, pace) = &*shared;
    if let Some(delay) = pace.delay(Timestamp::now()) {
        tokio::time::sleep(delay).await;
    }
    // A copy in a cache would soon be too old to use.
    let headers = [(header::CONTENT_TYPE, "application/jose"), (header::CACHE_CONTROL, "no-store")];
    match issuer.card(Timestamp::now()) {
        Ok(card) => (headers, card).into_response(),
        Err(_) => StatusCode::INTERNAL_SERVER_ERROR.into_response(),
    }
}

async fn list(State(reports): State<Reports>, Query(filter): Query<Filter>) -> Listing {
    let listed = tokio::task::spawn_blocking(move || reports.list(&filter, Timestamp::now())).await;
    let stopped = |error: tokio::task::JoinError| Err(store::Error::Unavailable(error.to_string()));
    listed.unwrap_or_else(stopped).map(Json).map_err(unavailable)
}

/// It takes JSON, which a web page cannot send to another origin unasked.
async fn remove(State(reports): State<Reports>, Json(filter): Json<Filter>) -> Listing {
    if filter.caller.is_none() && filter.callee.is_none() {
        return Err((StatusCode::BAD_REQUEST, "name a caller, a callee or both\n".into()));
    }
    let listed = list(State(reports.clone()), Query(filter)).await?;
    for report in &listed.0 {
        reports.remove(report, Timestamp::now()).await.map_err(unavailable)?;
    }
    Ok(listed)
}

fn unavailable(error: store::Error) -> (StatusCode, String) {
    (StatusCode::SERVICE_UNAVAILABLE, format!("{error}\n"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn requests_beyond_a_seconds_share_wait() {
        let (pace, at) = (Pace::default(), |second| Timestamp::from_second(second).unwrap());
        assert!((0..PROMPT_CARDS_PER_SECOND).all(|_| pace.delay(at(5)).is_none()));
        assert_eq!([pace.delay(at(5)), pace.delay(at(6))], [Some(Duration::from_secs(1)), None]);
    }
}
