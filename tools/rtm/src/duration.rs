// SPDX-License-Identifier: GPL-2.0

//! Durations as people type them: `30s`, `1.5 ms`, `1h30m`.

use std::ops::RangeInclusive;
use std::time::Duration;

#[derive(Clone, Copy)]
pub struct Unit {
    length: Duration,
    /// The symbol comes first, and the full plural last.
    names: &'static [&'static str],
}

const fn unit(length: Duration, names: &'static [&'static str]) -> Unit {
    Unit { length, names }
}

pub const SECONDS: Unit = unit(
    Duration::from_secs(1),
    &["s", "sec", "secs", "second", "seconds"],
);
pub const MILLISECONDS: Unit = unit(
    Duration::from_millis(1),
    &["ms", "msec", "msecs", "millisecond", "milliseconds"],
);
/// Keyboards have the micro sign or the Greek letter.
pub const MICROSECONDS: Unit = unit(
    Duration::from_micros(1),
    &[
        "us",
        "\u{b5}s",
        "\u{3bc}s",
        "usec",
        "usecs",
        "microsecond",
        "microseconds",
    ],
);

const UNITS: [Unit; 7] = [
    unit(Duration::from_secs(86_400), &["d", "day", "days"]),
    unit(
        Duration::from_secs(3600),
        &["h", "hr", "hrs", "hour", "hours"],
    ),
    unit(
        Duration::from_secs(60),
        &["m", "min", "mins", "minute", "minutes"],
    ),
    SECONDS,
    MILLISECONDS,
    MICROSECONDS,
    unit(
        Duration::from_nanos(1),
        &["ns", "nsec", "nsecs", "nanosecond", "nanoseconds"],
    ),
];

/// Any time that a command may run for. The end can be added to an `Instant`.
pub const POSITIVE: RangeInclusive<Duration> =
    Duration::from_nanos(1)..=Duration::from_secs(1_000_000_000);

impl Unit {
    fn times(self, count: &str) -> Option<Duration> {
        let seconds = count.parse::<f64>().ok()? * self.length.as_secs_f64();
        Duration::try_from_secs_f64(seconds).ok()
    }
}

/// A `value_parser`, for which a number alone counts `bare` units. Its option needs
/// `allow_hyphen_values`, or `-1s` is taken for other options.
pub fn within(
    range: RangeInclusive<Duration>,
    bare: Unit,
) -> impl Fn(&str) -> Result<Duration, String> + Clone {
    move |text| {
        let duration = parse(text, bare).filter(|it| range.contains(it));
        duration.ok_or_else(|| {
            format!(
                "expected a duration from {} to {}: a number of {}, or one with a unit \
                 (ns, us, ms, s, m, h, d)",
                show(*range.start()),
                show(*range.end()),
                bare.names.last().unwrap_or(&"")
            )
        })
    }
}

fn parse(text: &str, bare: Unit) -> Option<Duration> {
    let text = text.trim().to_ascii_lowercase();
    bare.times(&text).or_else(|| sum_of_parts(&text))
}

/// Each part has a unit, smaller than the last: `1m30` and `1m1m` are more likely slips than sums.
fn sum_of_parts(mut text: &str) -> Option<Duration> {
    let mut smaller_units = UNITS.iter();
    let mut sum = Duration::ZERO;
    loop {
        let (count, rest) = split_after(text, |c| c.is_ascii_digit() || c == '.');
        let (name, rest) = split_after(rest, char::is_alphabetic);
        let unit = smaller_units.find(|unit| unit.names.contains(&name))?;
        sum = sum.checked_add(unit.times(count)?)?;
        if rest.is_empty() {
            return Some(sum);
        }
        text = rest;
    }
}

fn split_after(text: &str, belongs: fn(char) -> bool) -> (&str, &str) {
    let (head, rest) = text.split_at(text.find(|c| !belongs(c)).unwrap_or(text.len()));
    (head, rest.trim_start())
}

/// As it could be typed, in the largest unit that keeps it whole.
pub fn show(duration: Duration) -> String {
    let nanoseconds = duration.as_nanos();
    let whole = UNITS.iter().find_map(|unit| {
        let (length, symbol) = (unit.length.as_nanos(), unit.names.first()?);
        let fits = nanoseconds >= length && nanoseconds % length == 0;
        fits.then(|| format!("{}{symbol}", nanoseconds / length))
    });
    whole.unwrap_or_else(|| "0".into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_are_read_as_people_type_them() {
        for (text, microseconds) in [
            ("30s", 30_000_000),
            ("1m", 60_000_000),
            ("500us", 500),
            ("500\u{b5}s", 500),
            ("500 \u{3bc}s", 500),
            ("1.1ms", 1100),
            (".5S", 500_000),
            (" 2 Minutes ", 120_000_000),
            ("1h30m", 5_400_000_000),
            ("1d 1s 3000ns", 86_401_000_003),
        ] {
            let expected = Duration::from_micros(microseconds);
            assert_eq!(parse(text, SECONDS), Some(expected), "{text}");
            assert_eq!(parse(&show(expected), MICROSECONDS), Some(expected));
        }
    }

    #[test]
    fn a_bare_number_counts_the_options_own_unit() {
        assert_eq!(parse("0.2", SECONDS), Some(Duration::from_millis(200)));
        assert_eq!(parse("1e3", SECONDS), Some(Duration::from_secs(1000)));
        assert_eq!(parse("200", MICROSECONDS), Some(Duration::from_micros(200)));
    }

    #[test]
    fn anything_else_is_refused_with_the_range() {
        let parser = within(Duration::ZERO..=Duration::from_secs(7200), SECONDS);
        let too_long = "9".repeat(400) + "d";
        for text in [
            "",
            "s",
            "-1",
            "-1s",
            "nan",
            "inf",
            "1e99",
            "1,5s",
            "1:30",
            "1m30",
            "1s1m",
            "1m1m",
            "1.2.3s",
            "5 parsecs",
            "7201",
            "2h1ns",
            &too_long,
        ] {
            let error = parser(text).expect_err(text);
            assert!(
                error.contains("from 0 to 2h: a number of seconds"),
                "{error}"
            );
        }
        assert_eq!(parser("120m"), Ok(Duration::from_secs(7200)));
    }
}
