use std::sync::Arc;
use std::time::Duration;

use ocdl_data::{Note, Reading};
use ocdl_math::{Boundary, Dictionary, Patch, Shape, Solver, Statistics, StatisticsKind};

use crate::directives::DirectiveDecoder;
use crate::v1::{coordinator_message, worker_message};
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

fn brief(job: Job) -> Directive {
    Directive::Brief(job.into())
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
        tally: Tally { functional: 1.5, nonzeros: 2, pixels: 3 },
        remarks: vec![(0, unusable("damaged", Some(5))), (1, SampleRemark::Note(Note::Dim))],
    };
    WorkerReport::Done(9, contribution)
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
        brief(job()),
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
    assert!(refused(&[brief(job()), task(0, "a", f32::NAN)]));
    assert!(refused(&[brief(job()), task(0, "../secret", 1.0)]));
    assert!(refused(&[brief(job()), prefetch("../secret")]));
    assert!(refused(&[brief(Job { lambda: f32::INFINITY, ..job() })]));
    assert!(refused(&[brief(Job { shape: Shape::new(4096, 8, 8, 1).unwrap(), ..job() })]));
    let mut messages = wire_directives(&[brief(job()), task(0, "a", 1.0)]);
    let Some(coordinator_message::Kind::Dictionary(dictionary)) = &mut messages[1].kind else {
        panic!()
    };
    dictionary.values.pop();
    assert!(read_directives(messages).is_err());
}

#[test]
fn a_job_may_lack_its_coding_but_may_not_have_a_setting_that_is_not_known() {
    let with_coding = |change: fn(String) -> Option<String>| {
        let mut messages = wire_directives(&[brief(job())]);
        let Some(coordinator_message::Kind::Job(job)) = &mut messages[0].kind else { panic!() };
        job.coding = job.coding.take().and_then(change);
        read_directives(messages)
    };
    assert_eq!(with_coding(|_| None).unwrap(), [brief(job())]);
    let refusal = with_coding(|json| Some(json.replace('}', r#","future":1}"#))).unwrap_err();
    assert!(refusal.to_string().contains("future"), "{refusal}");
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
    let job = Job { shape: Shape::new(4096, 8, 8, 1).unwrap(), ..job() };
    let fingerprint = [("a/b.png".into(), ocdl_data::Digest::new(1, 2))].into_iter().collect();
    let mut layout = ocdl_data::Layout::default();
    (layout.axes, layout.array) = ("ncx".parse().ok(), Some("trials".into()));
    let mut brief = Brief::from(job);
    (brief.statistics, brief.nonnegative_codes) = (StatisticsKind::Diagonal, true);
    (brief.fingerprint, brief.layout) = (fingerprint, layout);
    let directives = [Directive::Brief(brief)];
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
