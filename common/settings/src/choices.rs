//! Parsers for flags that choose among named values.

use clap::builder::{PossibleValuesParser, TypedValueParser};
use ocdl_math::{Boundary, Outliers, Penalty, Solver, StatisticsKind};

/// A choice among named values.
pub fn one_of<T: Clone + Send + Sync + 'static>(
    choices: impl IntoIterator<Item = (&'static str, T)>,
) -> impl TypedValueParser<Value = T> {
    let choices: Vec<_> = choices.into_iter().collect();
    PossibleValuesParser::new(choices.iter().map(|(name, _)| *name)).map(move |chosen| {
        choices.iter().find(|(name, _)| *name == chosen).expect("clap checked the name").1.clone()
    })
}

pub(crate) fn solver() -> impl TypedValueParser<Value = Solver> {
    one_of([("auto", Solver::Auto), ("cd", Solver::Cd), ("admm", Solver::Admm)])
}

pub(crate) fn penalty() -> impl TypedValueParser<Value = Penalty> {
    use Penalty::{ElasticNet, Gradient, Joint, L1};
    one_of([("l1", L1), ("elastic-net", ElasticNet), ("joint", Joint), ("gradient", Gradient)])
}

pub(crate) fn boundary() -> impl TypedValueParser<Value = Boundary> {
    one_of([("circular", Boundary::Circular), ("open", Boundary::Open)])
}

pub(crate) fn outliers() -> impl TypedValueParser<Value = Outliers> {
    use Outliers::{Damp, Drop, Keep, Spare};
    one_of([("spare", Spare), ("damp", Damp), ("drop", Drop), ("keep", Keep)])
}

pub(crate) fn statistics() -> impl TypedValueParser<Value = Option<StatisticsKind>> {
    use StatisticsKind::{Diagonal, Full};
    one_of([("auto", None), ("full", Some(Full)), ("diagonal", Some(Diagonal))])
}

pub(crate) fn auto_or_count(text: &str) -> Result<Option<usize>, &'static str> {
    let count = (text != "auto").then(|| text.parse()).transpose();
    count.map_err(|_| "expected auto, or a whole number")
}
