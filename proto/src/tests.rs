use std::sync::Arc;
use std::time::Duration;

use ocdl_data::{Note, Reading};
use ocdl_math::{Boundary, Dictionary, Patch, Shape, Solver, Statistics};

use crate::wire::{coordinator_message, worker_message};
use crate::*;

fn shape() -> Shape {
    Shape::new(40, 8, 8, 3).unwrap()
}

fn job() -> Job {
    Job {
        data: "s3://bucket/images".parse().unwrap(),
        reading: Reading { white_level: Some(4095.0), ..Reading::default() },
        shape: shape(),
        lambda: 0.1,
        highpass: 5.0,
        solver: Solver::Admm,
        boundary: Boundary::Open,
        region: 64,
        regions_per_image: 2,
        heartbeat: Duration::from_secs(1),
    }
}

fn task(step: u64, key: &str, weight: f32) -> Order {
    let samples = vec![Sample { key: key.into(), seed: 7, weight }];
    Order::Task(Task {
        id: 3,
        step,
        dictionary: Arc::new(Dictionary::random(shape(), step)),
        samples,
        careful: true,
    })
}

fn done() -> Report {
    let values = (0..Statistics::len_for(shape()).unwrap()).map(|i| i as f32).collect();
    let worst = Patch { misfit: 2.0, values: vec![0.5; shape().taps()] };
    let outcome = Outcome {
        statistics: Statistics::new(shape(), values, worst).unwrap(),
        tally: Tally { functional: 1.5, nonzeros: 2, pixels: 3 },
        remarks: vec![(0, Remark::Unusable("damaged".into(), 7)), (1, Remark::Note(Note::Dim))],
    };
    Report::Done(9, outcome)
}

fn wire_orders(orders: &[Order]) -> Vec<wire::CoordinatorMessage> {
    let mut encoder = OrderEncoder::default();
    orders.iter().flat_map(|order| encoder.encode(order.clone())).collect()
}

fn read_orders(messages: Vec<wire::CoordinatorMessage>) -> Result<Vec<Order>, Violation> {
    let mut decoder = OrderDecoder::default();
    messages.into_iter().filter_map(|message| decoder.decode(message).transpose()).collect()
}

fn last_report(messages: Vec<wire::WorkerMessage>) -> Result<Report, Violation> {
    let mut decoder = ReportDecoder::new(shape());
    messages.into_iter().try_fold(Report::Heartbeat, |_, message| decoder.decode(message))
}

#[test]
fn orders_round_trip_and_share_dictionaries() {
    let orders = [
        Order::Job(job()),
        task(1, "a", 1.0),
        task(1, "b", 0.5),
        task(0, "c", 0.0),
        Order::Cancel(3),
        Order::Finish(Err("reason".into())),
    ];
    let messages = wire_orders(&orders);
    assert_eq!(messages.len(), orders.len() + 2);
    assert_eq!(read_orders(messages).unwrap(), orders);
}

#[test]
fn malformed_orders_are_refused() {
    let refused = |orders: &[Order]| read_orders(wire_orders(orders)).is_err();
    assert!(refused(&[task(0, "a", 1.0)]));
    assert!(refused(&[Order::Job(job()), task(0, "a", f32::NAN)]));
    assert!(refused(&[Order::Job(job()), task(0, "../secret", 1.0)]));
    assert!(refused(&[Order::Job(Job { lambda: f32::INFINITY, ..job() })]));
    assert!(refused(&[Order::Job(Job { shape: Shape::new(4096, 8, 8, 1).unwrap(), ..job() })]));
    let mut messages = wire_orders(&[Order::Job(job()), task(0, "a", 1.0)]);
    let Some(coordinator_message::Kind::Dictionary(dictionary)) = &mut messages[1].kind else {
        panic!()
    };
    dictionary.values.pop();
    assert!(read_orders(messages).is_err());
}

#[test]
fn statistics_round_trip_in_chunks() {
    let messages = encode_report(done());
    assert!(messages.len() > 2);
    assert_eq!(last_report(messages).unwrap(), done());
}

#[test]
fn malformed_contributions_are_refused() {
    let with_first_chunk = |change: fn(&mut Vec<u8>)| {
        let mut messages = encode_report(done());
        let Some(worker_message::Kind::Statistics(chunk)) = &mut messages[1].kind else { panic!() };
        let mut bytes = chunk.to_vec();
        change(&mut bytes);
        *chunk = bytes.into();
        last_report(messages)
    };
    assert!(with_first_chunk(|bytes| bytes[..4].copy_from_slice(&f32::NAN.to_le_bytes())).is_err());
    assert!(with_first_chunk(|bytes| bytes.push(0)).is_err());
    assert!(with_first_chunk(|bytes| bytes.extend([0; 4])).is_err());
    assert!(last_report(encode_report(done())[1..].to_vec()).is_err());
    assert!(last_report(vec![encode_report(done())[0].clone(); 2]).is_err());
}

#[test]
fn tokens_match_exactly_and_do_not_print() {
    let token = Token::new("secret\r\n").unwrap();
    assert!(token.authorises(b"Bearer secret"));
    assert!(!token.authorises(b"Bearer secre") && !token.authorises(b"secret"));
    assert!(!format!("{token:?}").contains("secret"));
    assert!(Token::new(" \n").is_none());
}
