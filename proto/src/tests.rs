use std::sync::Arc;
use std::time::Duration;

use ocdl_data::{Digest, Note};
use ocdl_math::{Dictionary, Method, Patch, Shape, Statistics, StatisticsKind};
use ocdl_settings::{Layout, Location, Nature, Reading, RunSettings, TrainOptions};

use crate::directives::DirectiveDecoder;
use crate::v1::{coordinator_message, worker_message};
use crate::*;

fn shape() -> Shape {
    Shape::new(40, 8, 8, 3).unwrap()
}

/// One whose settings are not the defaults, and then get a `change`.
fn job_with(change: impl FnOnce(&mut RunSettings)) -> Directive {
    let options =
        r#"{"filters": 40, "color": true, "boundary": "open", "lag": 1, "forget": "inf"}"#;
    let options: TrainOptions = serde_json::from_str(options).unwrap();
    let root: Location = "s3://bucket/images".parse().unwrap();
    let reading = Reading { white_level: Some(4095.0), ..Reading::default() };
    let mut settings =
        options.resolve(root.clone().into(), reading, &Nature::default(), None).unwrap();
    settings.source.layout =
        Layout { axes: "ncx".parse().ok(), array: Some("trials".into()), ..Layout::default() };
    settings.model.open = Default::default();
    change(&mut settings);
    let fingerprint = [("a/b.png".into(), Digest { size: 1, checksum: 2 })].into_iter().collect();
    Directive::Job(Job { settings, root, fingerprint, heartbeat: Duration::from_secs(1) }.into())
}

fn job() -> Directive {
    job_with(|_| {})
}

fn prefetch(key: &str) -> Directive {
    let samples = vec![Sample { key: key.into(), seed: 8, weight: 1.0 }];
    Directive::Prefetch(Prefetch { step: 2, samples })
}

fn task(step: u64, key: &str, weight: f32) -> Directive {
    let samples = vec![Sample { key: key.into(), seed: 7, weight }];
    Directive::Task(Task {
        id: 3,
        step,
        dictionary: Arc::new(Dictionary::random(shape(), step)),
        patterns: None,
        samples,
        careful: true,
    })
}

fn unusable(reason: &str, checksum: Option<u32>) -> SampleRemark {
    SampleRemark::Unusable { reason: reason.into(), size: 7, checksum }
}

fn done() -> WorkerReport {
    done_with(StatisticsKind::Full)
}

fn messages_of(report: WorkerReport) -> Vec<v1::WorkerMessage> {
    report_messages(report).collect()
}

fn done_with(kind: StatisticsKind) -> WorkerReport {
    let values = (0..kind.len_for(shape()).unwrap()).map(|i| i as f32).collect();
    let worst = Patch { misfit: 2.0, values: vec![0.5; shape().taps()] };
    let contribution = Contribution {
        statistics: Statistics::new(kind, shape(), values, worst).unwrap(),
        evidence: None,
        tally: Tally { functional: 1.5, nonzeros: 2, pixels: 3 },
        remarks: vec![(0, unusable("damaged", Some(5))), (1, SampleRemark::Note(Note::Dim))],
    };
    WorkerReport::Done(9, contribution)
}

#[test]
fn patterns_and_their_evidence_come_through_and_too_much_evidence_is_refused() {
    let habit = ocdl_math::Habit::from([9.0, 1.0, 0.1, 0.5, 0.1, 0.0]);
    let habits = ocdl_math::Habits { each: vec![habit], ..Default::default() };
    let dictionary = Dictionary::random(shape().with_filters(1), 0);
    let patterns = Arc::new(ocdl_math::Patterns::new(dictionary.clone(), &habits).unwrap());
    let Directive::Task(usual) = task(1, "a.png", 1.0) else { unreachable!() };
    let sent = [
        job(),
        Directive::Task(Task {
            dictionary: dictionary.clone().into(),
            patterns: Some(patterns.clone()),
            ..usual
        }),
    ];
    let mut decoder = crate::directives::DirectiveDecoder::default();
    let received =
        wire_directives(&sent).into_iter().filter_map(|own| decoder.decode(own).unwrap());
    assert!(received.eq(sent.clone()));

    let (kind, own) = (StatisticsKind::Diagonal, dictionary.shape());
    let (rows, columns) = (3 * own.height(), 3 * own.width());
    let signal = ocdl_math::SparseCode::new(
        (rows, columns),
        vec![ocdl_math::Coefficient { row: 1, column: 1, filter: 0, value: 1.0 }],
    );
    let origin = ocdl_math::Origin::new("a.png", ocdl_math::Region::whole((rows, columns)), 0, 0);
    let (_, evidence) = patterns
        .finder(ocdl_math::Simd::best())
        .observe(signal.unwrap().synthesise(&dictionary).view(), origin);
    let statistics = ocdl_math::Accumulator::new(kind, own).take(&dictionary);
    let done = WorkerReport::Done(
        1,
        Contribution {
            statistics,
            evidence: Some(evidence.into()),
            tally: Tally::default(),
            remarks: Vec::new(),
        },
    );
    let (mut reader, mut messages) = (ReportReader::new(kind, shape()), messages_of(done.clone()));
    let last = messages.iter().fold(None, |_, own| reader.decode(own.clone()).ok());
    assert!(last == Some(done));
    if let Some(v1::worker_message::Kind::Contribution(head)) = &mut messages[0].kind {
        head.evidence_bytes = 1 << 40;
    }
    assert!(reader.decode(messages.remove(0)).is_err());
}

fn wire_directives(directives: &[Directive]) -> Vec<v1::CoordinatorMessage> {
    let mut encoder = DirectiveEncoder::default();
    directives.iter().flat_map(|directive| encoder.encode(directive.clone())).collect()
}

fn read_directives(messages: Vec<v1::CoordinatorMessage>) -> Result<Vec<Directive>, Violation> {
    let mut decoder = DirectiveDecoder::default();
    messages.into_iter().filter_map(|message| decoder.decode(message).transpose()).collect()
}

fn last_report(messages: Vec<v1::WorkerMessage>) -> Result<WorkerReport, Violation> {
    last_report_of(StatisticsKind::Full, messages)
}

fn last_report_of(
    kind: StatisticsKind,
    messages: Vec<v1::WorkerMessage>,
) -> Result<WorkerReport, Violation> {
    let mut reader = ReportReader::new(kind, shape());
    messages.into_iter().try_fold(WorkerReport::Heartbeat, |_, message| reader.decode(message))
}

#[test]
fn directives_round_trip_and_share_dictionaries() {
    let directives = [
        job(),
        task(1, "a", 1.0),
        prefetch("d"),
        task(1, "b", 0.5),
        task(0, "c", 0.0),
        Directive::Cancel(3),
        Directive::Finish(Err("reason".into())),
    ];
    let messages = wire_directives(&directives);
    assert_eq!(messages.len(), directives.len() + 2);
    assert_eq!(read_directives(messages).unwrap(), directives);
}

#[test]
fn malformed_directives_are_refused() {
    let refused = |directives: &[Directive]| read_directives(wire_directives(directives)).is_err();
    assert!(refused(&[task(0, "a", 1.0)]));
    assert!(refused(&[job(), task(0, "a", f32::NAN)]));
    assert!(refused(&[job(), task(0, "../secret", 1.0)]));
    assert!(refused(&[job(), prefetch("../secret")]));
    assert!(refused(&[job_with(|own| own.model.coding.lambda = f32::INFINITY)]));
    assert!(refused(&[job_with(|own| own.filters.count = 4096)]));
    let mut messages = wire_directives(&[job(), task(0, "a", 1.0)]);
    let Some(coordinator_message::Kind::Dictionary(dictionary)) = &mut messages[1].kind else {
        panic!()
    };
    dictionary.values.pop();
    assert!(read_directives(messages).is_err());
}

#[test]
fn statistics_round_trip_in_chunks() {
    let messages = messages_of(done());
    assert!(messages.len() > 2);
    assert_eq!(last_report(messages).unwrap(), done());
}

#[test]
fn diagonal_statistics_round_trip_and_have_no_limit() {
    let report = done_with(StatisticsKind::Diagonal);
    assert_eq!(
        last_report_of(StatisticsKind::Diagonal, messages_of(report.clone())).unwrap(),
        report
    );
    let directives = [job_with(|own| (own.filters.count, own.method) = (4096, Method::default()))];
    assert_eq!(read_directives(wire_directives(&directives)).unwrap(), directives);
}

#[test]
fn kinds_and_checksums_arrive_however_long_the_reason_is() {
    let long = "x".repeat(600);
    let failed = |reason: &str| WorkerReport::Failed(1, Failure::OutOfMemory(reason.into()));
    assert_eq!(last_report(messages_of(failed(&long))).unwrap(), failed(&long[..512]));

    let with = |remark| {
        let WorkerReport::Done(task, contribution) = done() else { panic!() };
        WorkerReport::Done(task, Contribution { remarks: vec![(0, remark)], ..contribution })
    };
    let arrived = last_report(messages_of(with(unusable(&long, Some(5))))).unwrap();
    assert!(arrived == with(unusable(&long[..512], Some(5))));
}

#[test]
fn malformed_contributions_are_refused() {
    let with_first_chunk = |change: fn(&mut Vec<u8>)| {
        let mut messages = messages_of(done());
        let Some(worker_message::Kind::Statistics(chunk)) = &mut messages[1].kind else { panic!() };
        let mut bytes = chunk.to_vec();
        change(&mut bytes);
        *chunk = bytes.into();
        last_report(messages)
    };
    assert!(with_first_chunk(|bytes| bytes[..4].copy_from_slice(&f32::NAN.to_le_bytes())).is_err());
    assert!(with_first_chunk(|bytes| bytes.push(0)).is_err());
    assert!(with_first_chunk(|bytes| bytes.extend([0; 4])).is_err());
    assert!(last_report(messages_of(done())[1..].to_vec()).is_err());
    assert!(last_report(vec![messages_of(done())[0].clone(); 2]).is_err());
}

#[test]
fn tokens_match_exactly_and_do_not_print() {
    let token = Token::new("secret\r\n").unwrap();
    assert!(token.authorises(b"Bearer secret"));
    assert!(!token.authorises(b"Bearer secre") && !token.authorises(b"secret"));
    assert!(!format!("{token:?}").contains("secret"));
    assert!(Token::new(" \n").is_none());
}
