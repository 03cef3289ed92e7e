//! Seeded random traces: written and read again, cut off, and damaged.

use std::io::Read;
use std::ops::ControlFlow;

use mrc_core::{Op, Pipeline, Presampled, Request, Settings};
use mrc_trace::{Format, Input, MsrWriter, Options, Target};
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed};

use crate::{input, read, read_all, read_with, sample, written};

const NAMES: &[&str] = &["t.csv", "t.csv.gz", "t.csv.zst", "t.csv.xz"];

/// Requests to two volumes, the first volume first, in order and in whole microseconds.
fn requests() -> impl Strategy<Value = Vec<Request>> {
    let offset = (0..1u64 << 62, 0..62).prop_map(|(offset, shift)| offset >> shift);
    let row =
        (0..5_000_000u64, any::<bool>(), offset, 1..=1u32 << 30, prop::option::of(0..1u64 << 40), 0..2u16);
    prop::collection::vec(row, 1..200).prop_map(|rows| {
        let (mut time_ns, first_volume) = (1_700_000_000_000_000_000, rows[0].5);
        let request = |(step_us, is_read, offset_bytes, bytes, ticks, volume): (
            u64,
            bool,
            u64,
            u32,
            Option<u64>,
            u16,
        )| {
            time_ns += step_us * 1000;
            let response_ns = ticks.map_or(Request::NO_RESPONSE, |ticks| ticks * 100);
            let op = if is_read { Op::Read } else { Op::Write };
            Request {
                time_ns,
                response_ns,
                volume: volume ^ first_volume,
                ..Request::new(op, offset_bytes, bytes)
            }
        };
        rows.into_iter().map(request).collect()
    })
}

fn recorded(name: &str, requests: &[Request]) -> Vec<u8> {
    written(name, |output| {
        let mut writer = MsrWriter::new(output);
        (0..2).for_each(|disk| {
            writer.add_volume("db", disk, Presampled { level: 0, seed: 1, block_bytes: 4096 })
        });
        for requests in requests.chunks(50) {
            writer.write(requests).unwrap();
            writer.flush().unwrap();
        }
        writer.finish().unwrap();
    })
}

/// Gives a few bytes at a time, as a pipe may.
struct Trickle(std::io::Cursor<Vec<u8>>, u64);

impl Read for Trickle {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        (&mut self.0).take(self.1).read(buffer)
    }
}

fn config(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

proptest! {
    #![proptest_config(config(100))]

    #[test]
    fn what_is_written_is_read_again(requests in requests(), name in select(NAMES), step in 1..300u64) {
        // Repeated, so that it outlasts the start from which the format is told.
        let copies = 1 + 1500 / requests.len();
        let stored = Trickle(std::io::Cursor::new(recorded(name, &requests).repeat(copies)), step);
        let found = read_all(vec![Input::reader("t", stored)], &Options::default()).unwrap();
        prop_assert_eq!(found.requests, requests.repeat(copies));
    }

    #[test]
    fn an_iolog_keeps_places_and_pace(requests in requests(), target in select(&[Target::Fio, Target::FioTimed][..])) {
        let inputs = vec![input("t", recorded("t.csv", &requests))];
        let log = written("t", |output| {
            mrc_trace::convert(inputs, &Options::default(), target, output, &mut |_| ControlFlow::Continue(())).unwrap();
        });
        let as_logged = |request: &Request| Request {
            time_ns: if target == Target::Fio { 0 } else { request.time_ns - requests[0].time_ns },
            response_ns: Request::NO_RESPONSE,
            ..*request
        };
        prop_assert_eq!(read(log).requests, requests.iter().map(as_logged).collect::<Vec<_>>());
    }
}

proptest! {
    #![proptest_config(config(400))]

    #[test]
    fn a_file_cut_anywhere_gives_a_start_of_its_requests(requests in requests(), name in select(NAMES), cut: Index) {
        let whole = recorded(name, &requests);
        let first_piece = recorded(name, &requests[..requests.len().min(50)]).len();
        // Before its first comma, a row is a valid list of one block number.
        let length = cut.index(whole.len()).max(19);
        match read_with(&whole[..length], &Options::default()) {
            Ok(found) => {
                let places = found.places();
                prop_assert_eq!(&places[..], &read(&whole).places()[..places.len()]);
                prop_assert!(length < first_piece || places.len() >= 50);
                prop_assert!(name == "t.csv" || places.len() % 50 == 0 || !found.summary.warnings.is_empty());
            }
            Err(error) => prop_assert!(length < first_piece, "{error}"),
        }
    }
}

proptest! {
    #![proptest_config(config(3000))]

    #[test]
    fn damage_gives_a_message_or_requests_within_the_limits(
        format in prop::option::weighted(0.9, select(Format::all())),
        is_named: bool,
        skips: bool,
        edits in prop::collection::vec((any::<Index>(), 0..12usize, "[0-9]{0,24}|[-,.;\t \n\"eE+~=:x\0é]{0,3}"), 1..4),
    ) {
        let (mut contents, mut options) = sample(format.map_or("recording-v1", Format::name));
        (options.format, options.skip_bad_rows) = (format.filter(|_| is_named), skips);
        for (place, removed, inserted) in edits {
            let start = place.index(contents.len() + 1);
            contents.splice(start..contents.len().min(start + removed), inserted.bytes());
        }
        match read_with(&contents, &options) {
            Ok(found) => {
                for request in found.requests.iter().filter(|request| matches!(request.op, Op::Read | Op::Write)) {
                    prop_assert!(request.bytes <= 1 << 30 && request.offset_bytes + u64::from(request.bytes) <= 1 << 63);
                }
                let small = found.requests.into_iter().filter(|request| request.bytes < 1 << 20);
                Pipeline::run(Settings::default(), small.map(|request| Request { volume: 0, ..request })).unwrap();
            }
            Err(error) => prop_assert!(error.to_string().starts_with("t:") || error.to_string().starts_with("t is"), "{error}"),
        }
    }
}
