//! The hours of a delegation: the part of iCalendar (RFC 5545) that `c_ical` uses.

use std::collections::BTreeSet;

use jiff::civil::{Date, DateTime, Weekday};
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp, ZonedDateTime};

/// How far a recurrence is followed, which bounds the work for one call.
const MAX_LENGTH_DAYS: usize = 31;
const MAX_COUNTED_DAYS: usize = 3660;
const MAX_DATES: usize = 366;

#[derive(Debug)]
pub(super) struct Schedule {
    start: Option<ZonedDateTime>,
    end: Option<Timestamp>,
    rule: Option<Rule>,
    added: Vec<Timestamp>,
    excluded_days: BTreeSet<Date>,
    excluded_times: BTreeSet<Timestamp>,
    pub has_location: bool,
}

#[derive(Debug)]
struct Moment {
    time: ZonedDateTime,
    whole_day: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Frequency {
    Daily,
    Weekly,
    Monthly,
    Yearly,
}

#[derive(Debug)]
struct Rule {
    frequency: Frequency,
    interval: i64,
    until: Option<Timestamp>,
    weekdays: Vec<Weekday>,
    months: Vec<i8>,
    month_days: Vec<i8>,
    week_start: Weekday,
}

impl Schedule {
    /// The error says what is not understood.
    pub fn parse(text: &str) -> Result<Self, String> {
        let text =
            text.to_ascii_uppercase().replace("\r\n", "\n").replace("\n ", "").replace("\n\t", "");
        let (mut start, mut end, mut rule, mut has_location) = (None, None, None, false);
        let (mut added, mut excluded, mut in_zone_definition) = (Vec::new(), Vec::new(), false);
        for line in text.lines().map(str::trim).filter(|line| !line.is_empty()) {
            let (head, value) = line.split_once(':').ok_or("a line has no value")?;
            let mut parameters = head.split(';');
            let name = parameters.next().unwrap_or_default();
            let zone = parameters.find_map(|parameter| parameter.strip_prefix("TZID="));
            let default = start.as_ref().map(|start: &Moment| start.time.time_zone().clone());
            let moment = |value: &str| Moment::parse(value, zone, default.as_ref());
            let moments =
                || value.split(',').take(MAX_DATES + 1).map(moment).collect::<Result<Vec<_>, _>>();
            let repeated = match name {
                "BEGIN" | "END" if value == "VTIMEZONE" => {
                    in_zone_definition = name == "BEGIN";
                    false
                }
                _ if in_zone_definition => false,
                "DTSTART" => start.replace(moment(value)?).is_some(),
                "DTEND" => end.replace(moment(value)?.time.timestamp()).is_some(),
                "RRULE" => rule.replace(value).is_some(),
                "DURATION" | "EXRULE" => return Err(format!("{name} is not supported")),
                _ => {
                    has_location |= name == "LOCATION";
                    match name {
                        "RDATE" => added.extend(moments()?.iter().map(|one| one.time.timestamp())),
                        "EXDATE" => excluded.extend(moments()?),
                        _ => {}
                    }
                    false
                }
            };
            if repeated || added.len() + excluded.len() > MAX_DATES {
                return Err(format!("{name} occurs too often"));
            }
        }
        let recurs = rule.is_some() || !added.is_empty() || !excluded.is_empty();
        let day_end = start.as_ref().filter(|start| recurs && start.whole_day);
        let end = end.or_else(|| Some(day_end?.time.tomorrow().ok()?.timestamp()));
        let start = start.map(|start| start.time);
        let longest = SignedDuration::from_hours(24 * MAX_LENGTH_DAYS as i64);
        let rule = match (&start, end) {
            _ if !recurs => None,
            (Some(start), Some(end)) if end.duration_since(start.timestamp()) <= longest => {
                rule.map(|rule| Rule::parse(rule, start)).transpose()?
            }
            _ => return Err("a recurrence needs DTSTART and DTEND, at most 31 days apart".into()),
        };
        if start.is_none() && end.is_none() && !has_location {
            return Err("it sets no time".into());
        }
        let (days, times): (Vec<&Moment>, Vec<&Moment>) =
            excluded.iter().partition(|one| one.whole_day);
        let excluded_days = days.iter().map(|one| one.time.date()).collect();
        let excluded_times = times.iter().map(|one| one.time.timestamp()).collect();
        Ok(Self { start, end, rule, added, excluded_days, excluded_times, has_location })
    }

    pub fn includes(&self, now: Timestamp) -> bool {
        let (Some(start), Some(end)) = (&self.start, self.end) else {
            let begun = self.start.as_ref().is_none_or(|start| start.timestamp() <= now);
            return begun && self.end.is_none_or(|end| now < end);
        };
        let length = end.duration_since(start.timestamp());
        let zone = start.time_zone();
        let days = now.to_zoned_datetime(zone.clone()).date().series(jiff::Span::new().days(-1));
        let days = days.take(2 + (length.as_hours().max(0) as usize / 24).min(MAX_LENGTH_DAYS));
        let by_rule = days.filter_map(|day| self.rule.as_ref()?.occurrence(start, day));
        let mut beginnings = by_rule.chain(self.added.iter().copied()).chain([start.timestamp()]);
        beginnings.any(|begin| {
            begin <= now
                && now.duration_since(begin) < length
                && !self.excluded_times.contains(&begin)
                && !self.excluded_days.contains(&zone.to_datetime(begin).date())
        })
    }
}

impl Moment {
    fn parse(value: &str, zone: Option<&str>, default: Option<&TimeZone>) -> Result<Self, String> {
        let whole_day = !value.contains('T');
        let zone = match (value.ends_with('Z'), zone, default) {
            (true, ..) => TimeZone::UTC,
            (_, Some(name), _) => TimeZone::get(name.trim_matches('"'))
                .map_err(|_| format!("the time zone {name:?} is unknown"))?,
            (_, _, Some(default)) => default.clone(),
            _ if whole_day => TimeZone::UTC,
            _ => return Err("a time has no zone".into()),
        };
        let civil = value.trim_end_matches('Z').parse::<DateTime>();
        let time = civil.and_then(|civil| civil.to_zoned_datetime(zone));
        Ok(Self { time: time.map_err(|_| format!("{value:?} is not a time"))?, whole_day })
    }
}

impl Rule {
    fn parse(text: &str, start: &ZonedDateTime) -> Result<Self, String> {
        let mut rule = Self {
            frequency: Frequency::Daily,
            interval: 1,
            until: None,
            weekdays: Vec::new(),
            months: Vec::new(),
            month_days: Vec::new(),
            week_start: Weekday::Monday,
        };
        let mut count = None;
        for part in text.split(';').filter(|part| !part.is_empty()) {
            let understood = rule.set(part, start, &mut count);
            understood.ok_or_else(|| format!("{part:?} in a rule is not supported"))?;
        }
        if !text.contains("FREQ=") {
            return Err("a rule has no FREQ".into());
        }
        // What a rule leaves open is taken from DTSTART (RFC 5545 3.3.10).
        if rule.weekdays.is_empty() && rule.month_days.is_empty() {
            match rule.frequency {
                Frequency::Daily => {}
                Frequency::Weekly => rule.weekdays.push(start.weekday()),
                Frequency::Monthly | Frequency::Yearly => rule.month_days.push(start.day()),
            }
            if rule.frequency == Frequency::Yearly && rule.months.is_empty() {
                rule.months.push(start.month());
            }
        }
        if let Some(count) = count {
            let days = start.date().series(jiff::Span::new().days(1)).take(MAX_COUNTED_DAYS);
            let later = days.skip(1).filter_map(|day| rule.occurrence(start, day));
            let last = [start.timestamp()].into_iter().chain(later).nth(count - 1);
            rule.until = Some(last.ok_or("COUNT reaches more than ten years ahead")?);
        }
        Ok(rule)
    }

    fn set(&mut self, part: &str, start: &ZonedDateTime, count: &mut Option<usize>) -> Option<()> {
        fn list<T>(value: &str, read: impl Fn(&str) -> Option<T>) -> Option<Vec<T>> {
            value.split(',').map(read).collect::<Option<Vec<_>>>().filter(|all| all.len() <= 62)
        }
        match part.split_once('=')? {
            ("FREQ", "DAILY") => self.frequency = Frequency::Daily,
            ("FREQ", "WEEKLY") => self.frequency = Frequency::Weekly,
            ("FREQ", "MONTHLY") => self.frequency = Frequency::Monthly,
            ("FREQ", "YEARLY") => self.frequency = Frequency::Yearly,
            ("INTERVAL", value) => self.interval = value.parse().ok().filter(|n| *n > 0)?,
            ("COUNT", value) => *count = Some(value.parse().ok().filter(|n| *n > 0)?),
            ("UNTIL", value) => {
                let until = Moment::parse(value, None, Some(start.time_zone())).ok()?;
                let time = if until.whole_day { until.time.end_of_day().ok()? } else { until.time };
                self.until = Some(time.timestamp());
            }
            ("BYDAY", value) => self.weekdays = list(value, weekday)?,
            ("BYMONTH", value) => self.months = list(value, |month| month.parse().ok())?,
            ("BYMONTHDAY", value) => self.month_days = list(value, |day| day.parse().ok())?,
            ("WKST", value) => self.week_start = weekday(value)?,
            _ => return None,
        }
        Some(())
    }

    /// When the event begins on `day`, if it does.
    fn occurrence(&self, start: &ZonedDateTime, day: Date) -> Option<Timestamp> {
        let first = start.date();
        let days = day.duration_since(first).as_hours() / 24;
        let years = i64::from(day.year() - first.year());
        let periods = match self.frequency {
            Frequency::Daily => days,
            Frequency::Weekly => (days + i64::from(first.weekday().since(self.week_start))) / 7,
            Frequency::Monthly => years * 12 + i64::from(day.month() - first.month()),
            Frequency::Yearly => years,
        };
        let from_end = day.day() - day.days_in_month() - 1;
        let fits = days >= 0
            && periods % self.interval == 0
            && (self.weekdays.is_empty() || self.weekdays.contains(&day.weekday()))
            && (self.months.is_empty() || self.months.contains(&day.month()))
            && (self.month_days.is_empty()
                || self.month_days.iter().any(|wanted| [day.day(), from_end].contains(wanted)));
        let begin = fits.then(|| start.time_zone().to_timestamp(day.to_datetime(start.time())))?;
        begin.ok().filter(|begin| self.until.is_none_or(|until| *begin <= until))
    }
}

fn weekday(text: &str) -> Option<Weekday> {
    let offset =
        ["MO", "TU", "WE", "TH", "FR", "SA", "SU"].iter().position(|name| *name == text)?;
    Weekday::from_monday_zero_offset(offset as i8).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check(text: &str, inside: &[&str], outside: &[&str]) {
        let schedule = Schedule::parse(text).unwrap();
        for (times, expected) in [(inside, true), (outside, false)] {
            for time in times {
                assert_eq!(schedule.includes(time.parse().unwrap()), expected, "{time}");
            }
        }
    }

    #[test]
    fn office_hours_follow_the_zone_through_summer_time() {
        check(
            "DTSTART;TZID=America/New_York:20260105T090000\r\nDTEND;TZID=America/New_York:20260105T170000\r\n\
             rrule:FREQ=WEEKLY;BYDAY=MO,TU,WE,\r\n TH,FR\r\nEXDATE;VALUE=DATE:20260703",
            &["2026-01-06T14:00Z", "2026-01-06T21:59Z", "2026-07-02T13:00Z"],
            &[
                "2026-01-06T13:59Z",
                "2026-01-06T22:00Z",
                "2026-01-10T15:00Z",
                "2026-07-03T15:00Z",
                "2026-01-02T15:00Z",
            ],
        );
    }

    /// The examples are those of RFC 5545 3.8.5.3, in UTC.
    #[test]
    fn intervals_and_counts_give_the_days_of_the_rfc() {
        let event = |day: &str, rule: &str| {
            format!("DTSTART:{day}T090000Z\nDTEND:{day}T100000Z\nRRULE:{rule}")
        };
        check(
            &event("19970805", "FREQ=WEEKLY;INTERVAL=2;COUNT=4;BYDAY=TU,SU;WKST=MO"),
            &["1997-08-10T09:30Z", "1997-08-19T09:30Z", "1997-08-24T09:30Z"],
            &["1997-08-17T09:30Z", "1997-09-02T09:30Z"],
        );
        check(
            &event("19970805", "FREQ=WEEKLY;INTERVAL=2;COUNT=4;BYDAY=TU,SU;WKST=SU"),
            &["1997-08-17T09:30Z", "1997-08-31T09:30Z"],
            &["1997-08-10T09:30Z"],
        );
        check(
            &event("19970928", "FREQ=MONTHLY;BYMONTHDAY=-3"),
            &["1998-02-26T09:30Z"],
            &["1998-02-28T09:30Z"],
        );
    }

    #[test]
    fn a_night_shift_runs_past_midnight() {
        check(
            "DTSTART:20260105T220000Z\nDTEND:20260106T060000Z\nRRULE:FREQ=DAILY;UNTIL=20260110\nRDATE:20260201T220000Z",
            &["2026-01-11T05:00Z", "2026-02-02T01:00Z"],
            &["2026-01-11T23:00Z", "2026-01-07T12:00Z"],
        );
    }

    #[test]
    fn what_is_not_understood_is_never_a_match() {
        let day = "DTSTART:20260105T090000Z\nDTEND:20260105T170000Z\n";
        for text in [
            format!("{day}RRULE:FREQ=MONTHLY;BYDAY=1MO"),
            format!("{day}RRULE:FREQ=HOURLY"),
            format!("{day}RRULE:FREQ=DAILY;COUNT=99999"),
            format!("{day}RDATE:{}", vec!["20260106T090000Z"; MAX_DATES + 1].join(",")),
            "DTSTART:20260105T090000Z\nDTEND:20260206T090000Z\nRRULE:FREQ=DAILY".into(),
            "DTSTART:20260105T090000".into(),
            "SUMMARY:weekdays".into(),
        ] {
            assert!(Schedule::parse(&text).is_err(), "{text}");
        }
    }
}
