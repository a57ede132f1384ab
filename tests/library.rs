//! The library, as a program that depends on it alone would use it.

use std::ops::ControlFlow;

use ocdl::ndarray::{Array1, Array2, Array3};
use ocdl::{
    CodingOptions, Data, Dictionary, Engine, EngineOptions, ErrorKind, Image, Learner, Model,
    Progress, Shape, Solver, StatisticsKind, TrainOptions,
};

fn pictures() -> Data {
    let picture = |side: usize| {
        Array2::from_shape_fn((30 + side, 40), |(i, j)| ((i / side + j / side) % 2) as f32)
    };
    Data::from_arrays((3..9).map(picture)).unwrap()
}

fn small(samples: u64) -> TrainOptions {
    let mut options = TrainOptions::default();
    (options.filters, options.filter_size, options.samples) =
        (Some(4), "5".parse().ok(), Some(samples));
    options
}

#[test]
fn a_stopped_run_resumes_on_another_engine_to_the_same_dictionary() {
    let (folder, mut options) = (tempfile::tempdir().unwrap(), small(1 << 40));
    options.out = folder.path().to_str().unwrap().parse().ok();
    let (engine, mut seen) = (Engine::new().unwrap(), 0);
    let stopped = engine.train(&pictures(), &options, |progress: &Progress| {
        if let Progress::Training(status) = progress {
            seen = status.samples;
        }
        if seen > 0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    assert_eq!(stopped.unwrap_err().kind(), ErrorKind::Stopped);

    let record = std::fs::read(folder.path().join("run.json")).unwrap();
    let samples =
        serde_json::from_slice::<serde_json::Value>(&record).unwrap()["samples"].as_u64().unwrap();
    options.samples = Some(samples + 30);
    let mut own_threads = EngineOptions::default();
    own_threads.threads = Some(3);
    let resumed = Engine::with(&own_threads).unwrap().train(&pictures(), &options, ()).unwrap();
    let unbroken = engine.train(&pictures(), &small(samples + 30), ()).unwrap();
    assert!(samples >= seen && unbroken.file.is_none());
    assert_eq!(resumed.model.dictionary(), unbroken.model.dictionary());
    assert_eq!(
        engine.load(&resumed.file.unwrap(), ()).unwrap().dictionary(),
        resumed.model.dictionary()
    );
}

#[test]
fn signals_get_filters_of_one_row() {
    let signal = |period: usize| Array1::from_shape_fn(500, |t| (t % period) as f32 / 9.0);
    let data = Data::from_arrays((5..9).map(signal)).unwrap();
    let model = Engine::new().unwrap().train(&data, &small(8), ()).unwrap().model;
    assert_eq!(model.dictionary().shape().to_string(), "1x5x4");
    let codes = model.encode(&signal(7).into(), &CodingOptions::default()).unwrap();
    let read = model.read_codes(&codes.to_file()).unwrap();
    assert!(codes.nonzeros() > 0 && read[0].planes() == codes.planes());
}

#[test]
fn wrong_calls_are_errors_of_the_right_kind() {
    let (engine, mut options) = (Engine::new().unwrap(), small(1));
    let missing = Data::at("/no/such/folder".parse().unwrap());
    assert_eq!(engine.train(&missing, &options, ()).unwrap_err().kind(), ErrorKind::NotFound);
    options.epochs = Some(1);
    assert_eq!(engine.train(&pictures(), &options, ()).unwrap_err().kind(), ErrorKind::Invalid);

    let model = Model::new(Dictionary::random(Shape::new(2, 3, 3, 1).unwrap(), 0));
    let arrays = [(0, 0, 0), (9, 9, 0), (2, 9, 1)].map(Array3::zeros);
    for image in
        arrays.into_iter().chain([Array3::from_elem((9, 9, 1), f32::INFINITY)]).map(Image::from)
    {
        let encoded = model.encode(&image, &CodingOptions::default());
        assert_eq!(encoded.unwrap_err().kind(), ErrorKind::Unusable);
        assert!(model.denoise(&image, None).is_err() && model.denoise(&image, Some(0.1)).is_err());
    }
}

#[test]
fn an_error_knows_its_option_and_keeps_its_source() {
    let engine = Engine::new().unwrap();
    let refused = |change: fn(&mut TrainOptions)| {
        let mut options = small(1);
        change(&mut options);
        engine.train(&pictures(), &options, ()).unwrap_err().option()
    };
    assert_eq!(refused(|options| options.filter_size = "0".parse().ok()), Some("filter_size"));
    assert_eq!(refused(|options| options.lambda = Some(-1.0)), Some("lambda"));
    assert_eq!(refused(|options| options.region = Some(2)), Some("region"));

    let error = engine.load(&"/no/such/file.npy".parse().unwrap(), ()).unwrap_err();
    let source = std::error::Error::source(&error).and_then(|source| source.downcast_ref());
    assert!(matches!(source, Some(ocdl_data::StoreError::NotFound(_))), "{error:?}");
}

#[test]
fn a_learner_takes_the_steps_of_a_run_with_the_same_options() {
    let picture = Array2::from_shape_fn((40, 50), |(i, j)| ((i / 5 + j / 7) % 3) as f32 / 2.0);
    let (engine, data) = (Engine::new().unwrap(), Data::from_arrays([picture.view()]).unwrap());
    let changes: [fn(&mut TrainOptions); 6] = [
        |_| {},
        |options| options.lambda_ratio = Some(0.2),
        |options| options.solver = Some(Solver::Admm),
        |options| options.lag = Some(1),
        |options| options.statistics = Some(StatisticsKind::Full),
        |options| (options.region, options.regions_per_image) = (Some(16), Some(2)),
    ];
    let mut learned = Vec::new();
    for change in changes {
        let mut options = small(5);
        options.init =
            Some(Model::new(Dictionary::random(Shape::new(4, 5, 5, 1).unwrap(), 0)).into());
        options.batch = "1".parse().ok();
        change(&mut options);
        let mut learner = Learner::new(&options).unwrap();
        (0..5).for_each(|_| _ = learner.step(&[Image::from(picture.clone())]).unwrap());
        let (model, run) = (learner.model(), engine.train(&data, &options, ()).unwrap().model);
        assert!(
            model.dictionary() == run.dictionary()
                && model.settings.coding.lambda == run.settings.coding.lambda,
            "{options:?}"
        );
        assert!(!learned.contains(run.dictionary()));
        learned.push(run.dictionary().clone());
    }
}

#[test]
fn a_learner_goes_on_alike_from_its_bytes_and_refuses_damaged_ones() {
    let picture =
        [Image::from(Array2::from_shape_fn((20, 30), |(i, j)| ((i / 5 + j / 7) % 3) as f32))];
    let mut options = TrainOptions::default();
    options.init = Some(Model::new(Dictionary::random(Shape::new(4, 5, 5, 1).unwrap(), 0)).into());
    (options.zero_mean, options.scales) = (true, "3:2,5:2".parse().ok());
    let mut learner = Learner::new(&options).unwrap();
    learner.step(&picture).unwrap();
    learner.set_lambda(0.05).unwrap();
    let bytes = learner.to_bytes();
    let mut twin = Learner::from_bytes(&bytes).unwrap();
    assert_eq!(twin.step(&picture).unwrap().functional, learner.step(&picture).unwrap().functional);
    assert!(
        twin.model().dictionary() == learner.model().dictionary()
            && twin.model().settings.coding.lambda == 0.05
    );
    assert!(Learner::from_bytes(&bytes[1..]).is_err() && twin.set_lambda(0.0).is_err());
}
