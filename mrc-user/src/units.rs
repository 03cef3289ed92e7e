//! Sizes, rates, counts and durations as people write and read them.

use std::time::Duration;

use mrc_common::MAX_LEVEL;

const BINARY: [&str; 7] = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];

/// Reads bytes, or a number with a unit in any letter case. `k` and `KiB` are 1024, as in fio and
/// LVM; `kB` is 1000, as on a drive's label.
pub fn parse_size(text: &str) -> Result<u64, String> {
    let text = text.trim();
    let (number, unit) =
        text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len()));
    let unit = unit.trim().to_ascii_lowercase();
    let malformed = || "expected a size such as 4096, 64k, 1.5GiB or 2TB".to_owned();
    let scale = match unit.as_bytes() {
        [] | [b'b'] => 1,
        [prefix, suffix @ ..] => {
            let power = b"kmgtpe".iter().position(|known| known == prefix).ok_or_else(malformed)? as u32 + 1;
            match suffix {
                b"" | b"i" | b"ib" => 1024u64.pow(power),
                b"b" => 1000u64.pow(power),
                _ => return Err(malformed()),
            }
        }
    };
    let bytes = match number.parse::<u64>() {
        Ok(whole) => whole.saturating_mul(scale),
        Err(_) => (number.parse::<f64>().map_err(|_| malformed())? * scale as f64).round() as u64,
    };
    if bytes > 1 << 62 { Err("sizes go up to 4 EiB".into()) } else { Ok(bytes) }
}

/// Reads a size that is not zero.
pub fn parse_positive_size(text: &str) -> Result<u64, String> {
    parse_size(text)
        .and_then(|bytes| if bytes == 0 { Err("the size must be above zero".into()) } else { Ok(bytes) })
}

/// Reads a block size: a whole number of sectors, up to dm-cache's largest chunk.
pub fn parse_block_size(text: &str) -> Result<u32, String> {
    match parse_size(text)? {
        bytes @ 512..=0x4000_0000 if bytes % 512 == 0 => Ok(bytes as u32),
        _ => Err("a block size is a multiple of 512 bytes up to 1 GiB, such as 4k or 64KiB".into()),
    }
}

/// Reads a share from 0 to 1, written as `0.25`, `1/4` or `25%`.
pub fn parse_share(text: &str) -> Result<f64, String> {
    let number = |text: &str| text.trim().parse::<f64>().ok();
    let share = match (text.split_once('/'), text.trim().strip_suffix('%')) {
        (Some((above, below)), _) => number(above).zip(number(below)).map(|(above, below)| above / below),
        (_, Some(percent)) => number(percent).map(|percent| percent / 100.0),
        _ => number(text),
    };
    share
        .filter(|share| (0.0..=1.0).contains(share))
        .ok_or_else(|| "expected a share from 0 to 1, such as 0.25, 1/4 or 25%".into())
}

/// Reads a sampling rate, and gives the level of the nearest power of two.
pub fn parse_rate(text: &str) -> Result<u32, String> {
    match parse_share(text).map(|rate| -rate.log2().round()) {
        Ok(level) if level <= f64::from(MAX_LEVEL) => Ok(level as u32),
        _ => Err("expected a rate above 0 and at most 1, such as 1/128, 0.01 or 1%".into()),
    }
}

/// Reads a duration such as `90s`, `1h30m` or `100us`. A bare number counts seconds.
pub fn parse_duration(text: &str) -> Result<Duration, String> {
    let duration = match text.trim().parse::<f64>() {
        Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
        Err(_) => humantime::parse_duration(text).ok(),
    };
    let century = Duration::from_secs(100 * 365 * 86_400);
    duration
        .filter(|&duration| duration <= century)
        .ok_or_else(|| "expected a duration such as 30s, 10m or 2h".into())
}

/// Reads a duration that is not zero.
pub fn parse_positive_duration(text: &str) -> Result<Duration, String> {
    parse_duration(text).and_then(|time| {
        if time.is_zero() { Err("the duration must be above zero".into()) } else { Ok(time) }
    })
}

/// Three significant digits in binary units: `1.5 GiB`.
pub fn size(bytes: u64) -> String {
    let power = bytes.max(1).ilog(1024);
    let value = bytes as f64 / 1024f64.powi(power as i32);
    let decimals = usize::from(value < 100.0) + usize::from(value < 10.0);
    let rounded: f64 = format!("{value:.decimals$}").parse().unwrap_or(value);
    format!("{rounded} {}", BINARY[power as usize])
}

/// A count with its thousands set apart: `12,672,123`.
pub fn count(number: u64) -> String {
    indicatif::HumanCount(number).to_string()
}

/// A sampling rate as a fraction: `1/128`.
pub fn rate(rate: f64) -> String {
    if rate >= 1.0 { "1".into() } else { format!("1/{:.0}", 1.0 / rate) }
}

/// The two largest units of a duration: `2h 5m`.
pub fn duration(duration: Duration) -> String {
    let full = humantime::format_duration(duration).to_string();
    full.split(' ').take(2).collect::<Vec<_>>().join(" ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_read_in_any_case_and_refused_when_malformed() {
        for (text, bytes) in [
            ("4096", 4096),
            ("64k", 65_536),
            ("1.5GiB", 3 << 29),
            ("2TB", 2_000_000_000_000),
            ("1 mib", 1 << 20),
        ] {
            assert_eq!(parse_size(text), Ok(bytes));
        }
        for text in ["", "k", "-1", "1.2.3", "4kx", "9EiB", "99999999999999999999999", "1é"] {
            assert!(parse_size(text).is_err(), "{text}");
        }
        assert!(parse_block_size("1000").is_err());
    }

    #[test]
    fn rates_round_to_a_power_of_two() {
        assert_eq!(["1", "1/128", "0.01", "50%"].map(parse_rate), [Ok(0), Ok(7), Ok(7), Ok(1)]);
        assert!(["0", "2", "1/0", "nan", "1e-30"].iter().all(|text| parse_rate(text).is_err()));
    }

    #[test]
    fn sizes_are_shown_with_three_digits() {
        assert_eq!(
            [0, 512, 3 << 29, 55_390_208, 100 << 20].map(size),
            ["0 B", "512 B", "1.5 GiB", "52.8 MiB", "100 MiB"]
        );
    }
}
