//! The files that list numbers: with nothing else, or with a value for each.

use std::collections::HashMap;
use std::path::Path;

use super::{Entry, Number, NumberMap, Plan};
use crate::input::Problem;
use crate::input::table::{Column, Row, Shape};

const NUMBER: Column = &[
    "number",
    "numbers",
    "phone",
    "phone number",
    "telephone",
    "telephone number",
    "calling number",
    "caller id",
    "tn",
    "did",
    "ani",
    "msisdn",
    "e164",
];

/// A set of numbers, prefixes and ranges.
#[derive(Debug, Clone, Default)]
pub struct NumberList(NumberMap<()>);

impl NumberList {
    /// Reads CSV with a `number` column, or one entry a line.
    pub fn load(path: &Path, plan: &Plan) -> Result<Self, Problem> {
        let bytes = crate::input::text::read_bytes(path)?;
        Self::parse(&bytes, plan).map_err(|problem| problem.in_file(path))
    }

    pub fn parse(file: &[u8], plan: &Plan) -> Result<Self, Problem> {
        let mut map = NumberMap::default();
        let shape = Shape { columns: &[NUMBER], is_key: &|cell| is_entry(plan, cell) };
        shape.parse(file, |row| plan.entry(row.key()).map(|entry| map.add(entry, ())))?;
        map.index_ranges();
        Ok(Self(map))
    }

    /// From entries written in the configuration itself.
    pub fn from_entries(
        entries: impl IntoIterator<Item = impl AsRef<str>>,
        plan: &Plan,
    ) -> Result<Self, Problem> {
        let entries = entries.into_iter().map(|text| Ok((plan.entry(text.as_ref())?, ())));
        entries.collect::<Result<_, _>>().map(Self)
    }

    pub fn contains(&self, number: &Number) -> bool {
        self.0.get(number).is_some()
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl<T: PartialEq> NumberMap<T> {
    /// Reads a table of `number` and the other `columns`; `value` makes each row's value.
    /// An entry that is given two different values is refused.
    pub fn load(
        path: &Path,
        plan: &Plan,
        columns: &[Column],
        mut value: impl FnMut(&Row<'_>) -> Result<T, Problem>,
    ) -> Result<Self, Problem> {
        let columns = [&[NUMBER], columns].concat();
        let mut rows: HashMap<Entry, (usize, T)> = HashMap::new();
        Shape { columns: &columns, is_key: &|cell| is_entry(plan, cell) }.read(path, |row| {
            let (entry, value) = (plan.entry(row.key())?, value(row)?);
            match rows.get(&entry) {
                Some((line, earlier)) if *earlier != value => Err(Problem::new(
                    format!("{entry} is also on line {line}, with other values"),
                    "keep one of the two rows",
                )),
                _ => {
                    rows.entry(entry).or_insert((row.line, value));
                    Ok(())
                }
            }
        })?;
        // In the file's order, which settles a tie between ranges of one size.
        let mut rows: Vec<_> = rows.into_iter().collect();
        rows.sort_unstable_by_key(|(_, (line, _))| *line);
        Ok(rows.into_iter().map(|(entry, (_, value))| (entry, value)).collect())
    }
}

/// A short code does not count: it could as well be a row number.
fn is_entry(plan: &Plan, cell: &str) -> bool {
    match plan.entry(cell) {
        Ok(Entry::Number(number)) => number.is_global(),
        other => other.is_ok(),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn file(text: &str) -> tempfile::NamedTempFile {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, text).unwrap();
        file
    }

    /// The file has to give +12025550101 and +12025550102, and nothing else.
    #[track_caller]
    fn assert_gives_both(file: impl AsRef<[u8]>) {
        let shown = String::from_utf8_lossy(file.as_ref());
        let list = NumberList::parse(file.as_ref(), &Plan::default()).expect(&shown);
        let has = |number| list.contains(&Number::parse(number).unwrap());
        assert!(has("12025550101") && has("12025550102") && list.len() == 2, "{shown}");
    }

    #[track_caller]
    fn assert_refused(text: &str, line: usize, fault: &str) {
        let problem = NumberList::parse(text.as_bytes(), &Plan::default()).expect_err(text);
        assert!(problem.line == Some(line) && problem.message.contains(fault), "{text}: {problem}");
    }

    #[test]
    fn an_export_gives_the_same_list_as_a_clean_file() {
        let plan = Plan::default();
        for text in [
            "+12025550101\n+1215555*\n+13125550100..+13125550199\n",
            "Fraud report;;\r\n2026-01-02\r\nAdded;Phone Number;Id\r\n2026-01-02;(202) 555-0101;1\r\n\
             ;;\r\n;\"=\"\"+1215555*\"\"\";2\r\n;312.555.0100..312.555.0199;3\r\n",
            "=\"+12025550101\",2026-01-02\n215 555*  # Philadelphia\n13125550100..13125550199,,\n",
        ] {
            let list = NumberList::parse(text.as_bytes(), &plan).expect(text);
            let has = |number| list.contains(&plan.canonical(number).unwrap());
            assert!(has("2025550101") && has("2155559999") && has("3125550199"), "{text}");
            assert!(!has("2025550102") && !has("3125550200") && list.len() == 3, "{text}");
        }
    }

    #[test]
    fn a_ruined_number_is_refused_with_file_line_value_and_remedy() {
        let file = file("number\r\n+12025550101\r\n\r\n1.20256E+10\r\n");
        let report = NumberList::load(file.path(), &Plan::default()).unwrap_err().to_string();
        assert!(report.starts_with(&format!("{}:4: \"1.20256E+10\"", file.path().display())));
        assert!(report.contains("remedy: format the column as text"), "{report}");
    }

    #[test]
    fn a_row_whose_kind_is_a_name_of_the_column_is_no_header() {
        for text in [
            "number,type\n+12025550101,DID\n+12025550102,DID\n",
            "+12025550101,phone\n+12025550102,phone\n",
            "Type;TN\nANI;2025550101\nDID;2025550102\n",
            "number,type\n# +12025550199,DID\n+12025550101,DID\n+12025550102,DID\n",
            "Numbers\nId,Number\n1,+12025550101\n2,+12025550102\n",
        ] {
            assert_gives_both(text);
        }
        assert_refused("number,type\n1.20256E+10,DID\n", 2, "digits are lost");
        assert_refused("1.20256E+10,DID\n", 1, "digits are lost");
        let short_codes = NumberList::parse(b"911,phone\n988,phone\n", &Plan::default());
        assert_eq!(short_codes.unwrap().len(), 2);
    }

    #[test]
    fn an_entry_is_not_passed_by_as_a_title() {
        assert_gives_both("#4711,+12025550101\n#4712,+12025550102\n");
        assert_gives_both("#1215555*\n+12025550101\n+12025550102\n");
        assert_gives_both("Account,2025550100\nnumber,name\n+12025550101,A\n+12025550102,B\n");
        for (text, value) in [
            ("Ann,1.20256E+10\nBob,+12025550102\n", "\"1.20256E+10\""),
            ("Ann,555-0101\nBob,+12025550102\n", "\"555-0101\""),
            ("1,+12025550101\nid,number\n2,+12025550102\n", "\"+12025550101\""),
            ("#1 Plumbing,+12025550101\nBob,+12025550102\n", "\"+12025550101\""),
        ] {
            assert_refused(text, 1, value);
        }
    }

    #[test]
    fn a_date_in_a_title_is_no_entry() {
        assert_gives_both("Exported,2026-01-02\nId,Rufnummer\n1,+12025550101\n2,+12025550102\n");
        assert_gives_both("1/2/2026 10:30\n+12025550101\n+12025550102\n");
        assert_refused("5550-10-61\n+12025550102\n", 1, "5550-10-61");
        let germany = crate::number::plan::tests::plan("49");
        for text in [
            "Stand;02.01.2026\nName;Number\nA;030 1234567\n",
            "02.01.2026\n030 1234567\n",
            "Number;02.01.2026\n030 1234567;5\n",
        ] {
            let list = NumberList::parse(text.as_bytes(), &germany).expect(text);
            let number = Number::parse("49301234567").unwrap();
            assert!(list.contains(&number) && list.len() == 1, "{text}");
        }
    }

    #[test]
    fn an_open_quote_does_not_swallow_the_next_row() {
        for text in [
            "\"+12025550101\",\"spam\n\"+12025550102\",\"fraud\"\n",
            "=\"+12025550101\",\"spam\r\n=\"+12025550102\",fraud\r\n",
            "+12025550101,\"spam\n911,emergency\n",
            "+12025550101,\"spam\r+12025550102,fraud\r\n",
        ] {
            assert_refused(text, 1, "runs on over the row");
        }
        for text in
            [";\"\n+12025550101\n0", ";\"\n+12025550101\n0\"", "\"a\n+12025550101\n\",number"]
        {
            assert_refused(text, 1, "runs on over");
        }
        assert_gives_both("number,address\n+12025550101,\"1 Elm St\n19103\nUSA\"\n+12025550102,\n");
    }

    #[test]
    fn a_spreadsheets_error_in_any_language_is_no_comment() {
        for error in ["#VALUE!", "#SPILL!", "#DIV/0!", "#WERT!", "#NV", "#¿NOMBRE?", "########"] {
            assert_refused(&format!("number;note\n+12025550101;a\n{error};b\n"), 3, error);
        }
        assert_gives_both("########\n#TODO\n#Why?\n# NO!\n+12025550101\n########\n+12025550102\n");
    }

    #[test]
    fn every_encoding_delimiter_and_line_end_gives_the_same_list() {
        let rows = "Café|Id\n\nNote|NUMBER\n# new\né|(202)\u{a0}555-0101\n|\nb|=\"+12025550102\"\n";
        for delimiter in [",", ";", "\t"] {
            for end in ["\n", "\r\n", "\r"] {
                let text = rows.replace('|', delimiter).replace('\n', end);
                assert_gives_both(encoding_rs::WINDOWS_1252.encode(&text).0);
                for text in [format!("\u{feff}{text}"), text] {
                    assert_gives_both(&text);
                    for order in [u16::to_le_bytes, u16::to_be_bytes] {
                        assert_gives_both(text.encode_utf16().flat_map(order).collect::<Vec<u8>>());
                    }
                }
            }
        }
    }

    #[test]
    fn a_number_cannot_have_two_values() {
        let load = |text| {
            let name = |row: &Row<'_>| Ok(row.get("name").map(str::to_owned));
            NumberMap::load(file(text).path(), &Plan::default(), &[&["name"]], name)
        };
        assert_eq!(load("name,number\nA,2025550101\nA,+12025550101").unwrap().len(), 1);
        let problem = load("name,number\nA,2025550101\nB,+12025550101").unwrap_err();
        assert_eq!(problem.message, "+12025550101 is also on line 2, with other values");
    }

    proptest! {
        #[test]
        fn no_file_panics(text in "(number|\\+1202555|0101|[-0-9+*#.,;\t\"=é\u{feff}\r\n E(]){0,40}") {
            let _ = NumberList::parse(text.as_bytes(), &Plan::default());
        }

        #[test]
        fn no_entry_is_dropped_silently(
            before in prop::collection::vec("[a-z0-9,;\" ]{0,8}", 0..3),
            after in prop::collection::vec("number|[a-z0-9,;\" ]{0,8}", 0..3),
        ) {
            let text = [before, vec!["+12025550101".into()], after].concat().join("\n");
            if let Ok(list) = NumberList::parse(text.as_bytes(), &Plan::default()) {
                prop_assert!(list.contains(&Number::parse("12025550101").unwrap()));
            }
        }
    }
}
