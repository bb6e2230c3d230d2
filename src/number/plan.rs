//! The national dial plan: how numbers without a country code are read and written.

use percent_encoding::percent_decode_str;
use serde::Deserialize;

use super::Number;
use crate::input::Problem;

/// `[numbers]`
#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// Empty where no number comes in national form.
    pub country_code: String,
    pub national_prefix: Option<String>,
    pub international_prefix: Option<String>,
    /// A number of one of these lengths is national even without the prefix.
    pub national_lengths: Option<Vec<usize>>,
    /// Emergency numbers besides 911, 112 and the country's own.
    pub emergency: Vec<String>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            country_code: NORTH_AMERICA.into(),
            national_prefix: None,
            international_prefix: None,
            national_lengths: None,
            emergency: Vec::new(),
        }
    }
}

/// How a peer wants numbers written.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    /// `+12025550101`
    E164,
    /// `12025550101`
    Digits,
    /// `2025550101`, and `011442079460000` for a number abroad.
    National,
}

const NORTH_AMERICA: &str = "1";

/// Country code, national prefix, international prefix, national lengths, emergency numbers.
type Country =
    (&'static str, &'static str, &'static str, &'static [usize], &'static [&'static str]);

const COUNTRIES: [Country; 10] = [
    (NORTH_AMERICA, "", "011", &[10], &[]),
    ("33", "0", "00", &[9], &["15", "17", "18", "114", "115", "119"]),
    ("34", "", "00", &[9], &["061", "062", "080", "091", "092"]),
    ("353", "0", "00", &[], &["999"]),
    ("39", "", "00", &[9, 10], &["113", "115", "118"]),
    ("44", "0", "00", &[10], &["999"]),
    ("49", "0", "00", &[], &["110"]),
    ("55", "0", "00", &[10, 11], &["190", "192", "193"]),
    ("61", "0", "0011", &[9], &["000", "106"]),
    ("81", "0", "010", &[], &["110", "118", "119"]),
];
/// The prefixes that ITU-T E.164 recommends.
const ELSEWHERE: Country = ("", "0", "00", &[], &[]);

#[derive(Debug, Clone)]
pub struct Plan {
    pub(super) country_code: String,
    national_prefix: String,
    international_prefix: String,
    pub(super) national_lengths: Vec<usize>,
    emergency: Vec<Number>,
}

impl Default for Plan {
    fn default() -> Self {
        Self::new(&Settings::default()).expect("the default settings are valid")
    }
}

impl Plan {
    pub fn new(settings: &Settings) -> Result<Self, Problem> {
        let code = settings.country_code.trim().trim_start_matches('+');
        if code.len() > 3 || code.starts_with('0') || !is_digits(code.as_bytes()) {
            let message = format!("{:?} is not a country code", settings.country_code);
            let remedy =
                r#"write the one to three digits that follow the plus, such as "1" or "44""#;
            return Err(Problem::new(message, remedy).at("numbers.country_code"));
        }
        let (_, national, international, lengths, emergency) =
            COUNTRIES.into_iter().find(|country| country.0 == code).unwrap_or(ELSEWHERE);
        let prefix = |key: &str, chosen: &Option<String>, usual: &str| match chosen.as_deref() {
            Some(text) if !is_digits(text.as_bytes()) => {
                let remedy = r#"write digits only, or "" if there is none"#;
                Err(Problem::new(format!("{text:?} is not a prefix"), remedy).at(key))
            }
            text => Ok(text.unwrap_or(usual).to_owned()),
        };
        let usual = ["911", "112"].iter().chain(emergency).copied();
        let emergency = usual.chain(settings.emergency.iter().map(String::as_str)).map(|text| {
            Number::parse(text).ok_or_else(|| {
                let remedy = r#"write it as it is dialled, such as "999""#;
                Problem::new(format!("{text:?} is not a number"), remedy).at("numbers.emergency")
            })
        });
        let mut plan = Self {
            country_code: code.to_owned(),
            national_prefix: prefix(
                "numbers.national_prefix",
                &settings.national_prefix,
                national,
            )?,
            international_prefix: prefix(
                "numbers.international_prefix",
                &settings.international_prefix,
                international,
            )?,
            national_lengths: settings.national_lengths.clone().unwrap_or_else(|| lengths.into()),
            emergency: emergency.collect::<Result<_, _>>()?,
        };
        // An emergency service's full number may be given in national form.
        let in_full: Vec<_> = plan.emergency.iter().map(|number| plan.complete(*number)).collect();
        plan.emergency.extend(in_full.into_iter().filter(Number::is_global));
        Ok(plan)
    }

    /// The number in a URI's user part, which may carry parameters and escapes (RFC 8224 8.3).
    pub fn canonical(&self, user: &str) -> Option<Number> {
        if let Some(number) = Number::plain(user) {
            return Some(number);
        }
        let (subscriber, parameters) = user.split_once(';').unwrap_or((user, ""));
        let without_password = subscriber.split(':').next()?;
        let (number, plus) = Number::dialled(percent_decode_str(without_password))?;
        if plus {
            return Some(number);
        }
        Some(self.in_context(number, parameters).unwrap_or_else(|| self.complete(number)))
    }

    /// Also true behind the country code, where an SBC that adds it to everything puts 911.
    pub fn is_emergency(&self, number: &Number) -> bool {
        let bare = number.keys().strip_prefix(self.country_code.as_bytes());
        self.emergency.iter().any(|known| known == number || Some(known.keys()) == bare)
    }

    /// A number that is not global is written as it was dialled, whatever the format.
    pub fn format(&self, number: &Number, format: Format) -> String {
        let digits = number.as_str();
        match format {
            Format::E164 => number.e164(),
            Format::National if number.is_global() && !self.country_code.is_empty() => {
                match digits.strip_prefix(&self.country_code) {
                    Some(national) => [&self.national_prefix, national].concat(),
                    None => [&self.international_prefix, digits].concat(),
                }
            }
            Format::Digits | Format::National => digits.to_owned(),
        }
    }

    /// Brings what was dialled without a plus to E.164, where that can be done.
    pub(super) fn complete(&self, dialled: Number) -> Number {
        let keys = dialled.keys();
        let national = || self.is_national(keys).then(|| self.at_home(keys))?;
        let longest_national = self.national_lengths.iter().max().copied().unwrap_or(0);
        match self.without_prefix(keys).or_else(national) {
            Some(number) if number.is_global() => number,
            None if keys.len() > longest_national => dialled,
            _ => dialled.local(),
        }
    }

    /// What a national or international prefix says that the keys after it mean.
    pub(super) fn without_prefix(&self, keys: &[u8]) -> Option<Number> {
        let after =
            |prefix: &str| keys.strip_prefix(prefix.as_bytes()).filter(|_| !prefix.is_empty());
        match after(&self.international_prefix) {
            Some(global) => Number::join(b"", global),
            None => self.at_home(after(&self.national_prefix)?),
        }
    }

    pub(super) fn at_home(&self, national: &[u8]) -> Option<Number> {
        Number::join(self.country_code.as_bytes(), national)
            .filter(|_| !self.country_code.is_empty())
    }

    pub(super) fn is_north_american(&self) -> bool {
        self.country_code == NORTH_AMERICA
    }

    fn is_national(&self, keys: &[u8]) -> bool {
        // No North American area code begins with 0 or 1.
        self.national_lengths.contains(&keys.len()) && !(self.is_north_american() && keys[0] < b'2')
    }

    /// A local number whose `phone-context` gives the digits before it (RFC 3966 5.1.5).
    fn in_context(&self, number: Number, parameters: &str) -> Option<Number> {
        let mut pairs = parameters.split(';').filter_map(|parameter| parameter.split_once('='));
        let (_, context) = pairs.find(|(name, _)| name.eq_ignore_ascii_case("phone-context"))?;
        let (context, plus) = Number::dialled(percent_decode_str(context))?;
        // A context says where a number is valid; only the plan knows our own country's prefixes.
        if !plus || context.as_str() == self.country_code || self.is_emergency(&number) {
            return None;
        }
        if context.as_str().starts_with(&self.country_code) && !self.country_code.is_empty() {
            let joined = Number::join(context.keys(), number.keys())?;
            let length = joined.keys().len() - self.country_code.len();
            return self.national_lengths.contains(&length).then_some(joined);
        }
        // Another country's prefixes are unknown here, and it must not pass for one of ours.
        Some(
            Number::join(context.keys(), number.keys())
                .filter(|_| number.is_global())
                .unwrap_or(number.local()),
        )
    }
}

/// `urn:service:sos` and its sub-services (RFC 5031 4.2).
pub fn is_emergency_urn(uri: &str) -> bool {
    const SOS: &[u8] = b"urn:service:sos";
    uri.as_bytes().split_at_checked(SOS.len()).is_some_and(|(start, rest)| {
        start.eq_ignore_ascii_case(SOS) && matches!(rest.first(), None | Some(b'.' | b';'))
    })
}

pub(super) fn is_digits(keys: &[u8]) -> bool {
    keys.iter().all(u8::is_ascii_digit)
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;

    pub fn plan(country_code: &str) -> Plan {
        Plan::new(&Settings { country_code: country_code.into(), ..Settings::default() }).unwrap()
    }

    #[test]
    fn every_form_that_carriers_send_is_one_number() {
        for user in [
            "+12025550101",
            "12025550101",
            "2025550101",
            "+1-202-555-0101",
            "(202)555.0101",
            "%2B12025550101",
            "01112025550101",
            "+12025550101;tgrp=tg1;trunk-context=example.com",
            "2025550101;npdi;rn=+12025559999",
            "2025550101;phone-context=+1",
            "555-0101;phone-context=+1-202",
            "2025550101;phone-context=+1-202",
            "2025550101;phone-context=example.com",
            "2025550101:secret",
        ] {
            assert_eq!(plan("1").canonical(user).unwrap().e164(), "+12025550101", "{user}");
        }
    }

    #[test]
    fn each_country_has_its_own_prefixes() {
        for (code, user, expected) in [
            ("44", "02079460000", "+442079460000"),
            ("44", "2079460000", "+442079460000"),
            ("44", "442079460000", "+442079460000"),
            ("44", "0012025550101", "+12025550101"),
            ("39", "0669812345", "+390669812345"),
            ("61", "001112025550101", "+12025550101"),
            ("31", "0201234567", "+31201234567"),
            ("1", "442079460000", "+442079460000"),
            ("1", "2079460000;phone-context=+44", "+442079460000"),
            ("", "2025550101", "+2025550101"),
            ("", "02079460000", "02079460000"),
        ] {
            assert_eq!(plan(code).canonical(user).unwrap().e164(), expected, "{code} {user}");
        }
    }

    #[test]
    fn what_cannot_be_completed_stays_as_dialled_in_every_format() {
        for user in ["911", "507", "5550101", "*672025550101", "0", "011", "1202555010"] {
            let number = plan("1").canonical(user).unwrap();
            for format in [Format::E164, Format::Digits, Format::National] {
                assert_eq!(plan("1").format(&number, format), user);
            }
        }
        assert_eq!(plan("1").canonical("%2331%23").unwrap().as_str(), "#31#");
        assert_eq!(plan("1").canonical("anonymous"), None);
    }

    #[test]
    fn formats() {
        let (home, abroad) = (Number::parse("12025550101"), Number::parse("442079460000"));
        let (home, abroad) = (home.unwrap(), abroad.unwrap());
        assert_eq!(plan("1").format(&home, Format::Digits), "12025550101");
        assert_eq!(plan("1").format(&home, Format::National), "2025550101");
        assert_eq!(plan("1").format(&abroad, Format::National), "011442079460000");
        assert_eq!(plan("44").format(&abroad, Format::National), "02079460000");
    }

    #[test]
    fn emergency_numbers_and_urns() {
        let dials = |plan: &Plan, user| plan.is_emergency(&plan.canonical(user).unwrap());
        for user in ["911", "112", "+1911", "+911", "911;phone-context=+1-202-555-0"] {
            assert!(dials(&plan("1"), user), "{user}");
        }
        assert!(dials(&plan("61"), "000") && dials(&plan("44"), "999"));
        assert!(!dials(&plan("1"), "9115550101") && !dials(&plan("1"), "999"));
        let settings = Settings { emergency: vec!["202-555-0111".into()], ..Settings::default() };
        assert!(dials(&Plan::new(&settings).unwrap(), "+12025550111"));
        assert!(is_emergency_urn("urn:service:sos") && is_emergency_urn("URN:Service:SOS.fire"));
        assert!(!is_emergency_urn("urn:service:sossy") && !is_emergency_urn("urn:service:so"));
    }

    #[test]
    fn bad_settings_are_named() {
        let settings = Settings { country_code: "US".into(), ..Settings::default() };
        assert_eq!(Plan::new(&settings).unwrap_err().setting.unwrap(), "numbers.country_code");
    }
}
