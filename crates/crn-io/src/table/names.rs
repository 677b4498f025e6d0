//! What a header or a label means, whatever its case, spacing and units.

use std::borrow::Cow;

use unicode_normalization::UnicodeNormalization;

use super::calendar::TimeUnit;

/// Lower case, with one space for each run of spaces, underscores, points and inner hyphens.
pub(super) fn fold(text: &str) -> String {
    let lower: String =
        if text.is_ascii() { text.to_ascii_lowercase() } else { text.nfkc().flat_map(char::to_lowercase).collect() };
    let words = lower.split(|c: char| c.is_whitespace() || "_.-".contains(c)).filter(|word| !word.is_empty());
    let mut folded = words.collect::<Vec<_>>().join(" ");
    // `CD4-` is not `CD4`.
    if lower.ends_with('-') {
        folded.push('-');
    }
    folded
}

/// Splits `Time (h)`, `Time [h]`, `Time / h` and `Time, h` into name and unit.
pub(super) fn split_unit(header: &str) -> (&str, &str) {
    let bracket = header.find(['(', '[', '（']).filter(|_| header.ends_with([')', ']', '）']));
    match bracket.or_else(|| header.find(" / ")).or_else(|| header.find(", ")) {
        Some(at) if at > 0 => (header[..at].trim(), header[at..].trim_matches(|c: char| "()[]（）/, ".contains(c))),
        _ => (header, ""),
    }
}

/// How surely a header names the time column, from 0 (not at all) to 4.
pub(super) fn time_rank(header: &str) -> u8 {
    if header.len() > 60 {
        return 0;
    }
    let folded = fold(split_unit(header).0);
    let mut words: Vec<&str> = folded.split([' ', '/']).collect();
    if words.len() > 1 && words.last().is_some_and(|word| word.parse::<TimeUnit>().is_ok()) {
        words.pop();
        words.pop_if(|word| *word == "in");
    }
    match words.concat().as_str() {
        "time" => 4,
        "t" | "times" | "timepoint" | "elapsed" | "elapsedtime" | "timeelapsed" | "positiont" => 3,
        "zeit" | "temps" | "tiempo" | "tempo" | "tijd" | "tid" => 3,
        "date" | "datetime" | "timestamp" => 2,
        name if name.len() > 1 && name.parse::<TimeUnit>().is_ok() => 1,
        _ => is_week_header(header).into(),
    }
}

/// The ways in which surveillance tables head the week of the year.
pub(super) fn is_week_header(header: &str) -> bool {
    const NAMES: &str =
        "week epiweek mmwrweek isoweek yearweek calendarweek weeknumber weekno weekofyear kw woche semaine";
    let name = fold(header).replace(' ', "");
    NAMES.split(' ').any(|known| known == name)
}

/// The unit of time that a header states, as in `Time (h)`, `time_min` and `Days`.
pub(super) fn time_unit(header: &str) -> Option<TimeUnit> {
    let (name, unit) = split_unit(header);
    if is_week_header(header) {
        return Some(TimeUnit::Weeks);
    }
    fold(if unit.is_empty() { name } else { unit }).rsplit([' ', '/']).next()?.parse().ok()
}

pub(super) fn is_cell_header(header: &str) -> bool {
    let name = fold(header).replace(' ', "");
    matches!(name.as_str(), "cell" | "cellid" | "cellname" | "celllabel" | "cell#" | "trackid")
}

/// Headers that often tell cells apart, and as often do not.
pub(super) fn is_identifier_header(header: &str) -> bool {
    const NAMES: &str = "id well replicate rep sample track trace trajectory run subject patient region series";
    let folded = fold(header);
    NAMES.split(' ').any(|name| name == folded.trim_end_matches(" id"))
}

/// Headers of the groups within which labs number their cells afresh.
pub(super) fn is_group_header(header: &str) -> bool {
    const NAMES: &str = "replicate rep repeat well plate position pos field fov site experiment exp batch run sample movie \
                         dish slide coverslip genotype strain cellline condition subject patient animal region location country \
                         treatment group clone donor mouse embryo colony";
    let name = fold(header).replace([' ', '#'], "");
    let name = ["biological", "technical", "bio", "simulation", "metadata"]
        .iter()
        .find_map(|word| name.strip_prefix(word))
        .unwrap_or(&name);
    let endings = ["", "id", "no", "nr", "num", "number", "index", "name", "label"];
    NAMES.split(' ').any(|group| name.strip_prefix(group).is_some_and(|ending| endings.contains(&ending)))
}

fn is_among(header: &str, names: &str) -> bool {
    let name = fold(split_unit(header).0).replace(' ', "");
    names.split(' ').any(|known| known == name)
}

/// The header of a column that says what each row measures.
pub(super) fn is_observable_header(header: &str) -> bool {
    is_among(header, "observable observableid observation variable channel species reporter analyte")
}

/// The header of a column that holds the measurements, whatever they are of.
pub(super) fn is_value_header(header: &str) -> bool {
    is_among(header, "value values measurement reading")
}

/// The columns that name a time course in PEtab's measurement table.
pub(super) fn is_petab_cell_header(header: &str) -> bool {
    is_among(header, "preequilibrationconditionid simulationconditionid experimentid")
}

/// What a plate reader logs beside its wells: `T° GFP:485,528` or `Temp. [°C]`.
pub(super) fn is_temperature(header: &str) -> bool {
    header.starts_with("T°") || is_among(header, "temp temperature")
}

/// The headers under which pandas, R and imaging programs number the rows.
pub(super) fn is_index_header(header: &str) -> bool {
    let folded = fold(header);
    header.starts_with("...")
        || folded.starts_with("unnamed:")
        || ["#", "index", "level 0", "row", "frame", "slice", "cycle", "cycle nr"].contains(&&*folded)
}

/// The label of a row or column that is worked out from the others.
pub(super) fn is_summary(label: &str) -> bool {
    const LABELS: [&str; 15] = [
        "total",
        "totals",
        "grand total",
        "sum",
        "mean",
        "average",
        "avg",
        "median",
        "sd",
        "std",
        "stdev",
        "sem",
        "min",
        "max",
        "count",
    ];
    let label = label.trim_end_matches(':');
    LABELS.iter().any(|known| label.eq_ignore_ascii_case(known))
}

/// A header of a wide table that probably is not a cell's.
pub(super) fn is_unlike_a_cell(header: &str) -> bool {
    let folded = fold(split_unit(header).0);
    let words = || folded.split(' ').map(|word| word.trim_end_matches(|c: char| c.is_ascii_digit()));
    let first = words().next().unwrap_or_default();
    let is_spread = |word: &str| {
        "sd std stdev stderr se sem err error sigma variance weight uncertainty".split(' ').any(|w| w == word)
    };
    is_summary(first)
        || "background bg blank area volume length dose conc concentration lower upper"
            .split(' ')
            .any(|word| word == first)
        || words().any(is_spread)
        || first.starts_with("noise")
        || first.ends_with("parameters")
        || is_group_header(header)
}

/// A cell's name, with accents composed and no-break spaces made plain, so that names which look alike are alike.
pub(super) fn cell_name(text: &str) -> Cow<'_, str> {
    let text = crate::write::unguard(text);
    if text.is_ascii() {
        return text.into();
    }
    text.nfc().map(|c| if matches!(c, '\u{a0}' | '\u{202f}') { ' ' } else { c }).collect()
}

/// The level of a condition. A column of whole numbers that has a blank is saved by pandas as `1.0`, `2.0`.
pub(super) fn level(text: &str) -> Cow<'_, str> {
    cell_name(text.strip_suffix(".0").filter(|whole| whole.parse::<i64>().is_ok()).unwrap_or(text))
}

/// Whether a field leaves a condition unsaid. `none` and `null` are a treatment and a genotype.
pub(super) fn is_no_level(text: &str) -> bool {
    ["", "NA", "NaN", "nan", "#N/A", "<NA>"].contains(&text)
}

/// What is left of a cell's name without the differences that a slip of the hand makes.
pub(super) fn cell_likeness(name: &str) -> String {
    let name =
        name.split_once('.').filter(|(_, zeros)| zeros.bytes().all(|b| b == b'0')).map_or(name, |(whole, _)| whole);
    name.nfkc().flat_map(char::to_lowercase).filter(|c| !c.is_whitespace()).collect()
}

/// Whether `text` fits `pattern`, in which `*` stands for anything.
pub(super) fn fits(pattern: &str, text: &str) -> bool {
    let mut pieces = pattern.split('*');
    let Some(rest) = pieces.next().and_then(|first| text.strip_prefix(first)) else {
        return false;
    };
    let Some(last) = pieces.next_back() else {
        return rest.is_empty();
    };
    pieces.try_fold(rest, |rest, piece| Some(rest.split_once(piece)?.1)).is_some_and(|rest| rest.ends_with(last))
}

/// The columns that a name picks out, at one level of strictness: 0 is exact, 1 ignores case and spacing, 2 also units.
pub(super) fn is_named(header: &str, name: &str, strictness: usize) -> bool {
    match strictness {
        0 => header == name,
        1 => fold(header) == fold(name),
        _ => fold(split_unit(header).0) == fold(name),
    }
}

/// The columns that an option's value picks: by header, by pattern, or by position as `@3`.
pub(super) fn select(headers: &[String], choice: &str) -> Vec<usize> {
    let choice = choice.trim();
    let matching = |test: &dyn Fn(&str) -> bool| (0..headers.len()).filter(|&i| test(&headers[i])).collect::<Vec<_>>();
    for strictness in 0..3 {
        let found = matching(&|header| is_named(header, choice, strictness));
        if !found.is_empty() {
            return found;
        }
    }
    if let Some(position) = choice.strip_prefix('@').and_then(|digits| digits.parse::<usize>().ok()) {
        return (1..=headers.len()).contains(&position).then(|| position - 1).into_iter().collect();
    }
    let pattern = choice.to_lowercase();
    matching(&|header| !header.is_empty() && fits(&pattern, &header.to_lowercase()))
}
