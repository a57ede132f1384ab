//! The two kinds of statistics, under each of which every promise about the bytes must hold.

use std::fmt;

/// It displays as its flags. Each kind comes with the schedule that it is usually run with.
#[derive(Clone, Copy)]
pub enum Kind {
    Diagonal,
    Full,
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Diagonal => "--statistics diagonal",
            Self::Full => "--statistics full --lag 1",
        })
    }
}

/// Makes two tests of each function that takes a [`Kind`].
macro_rules! under_both_kinds {
    ($($(#[$attribute:meta])* $test:ident),+ $(,)?) => {
        $(mod $test {
            #[test]
            $(#[$attribute])*
            fn diagonal() {
                super::$test(crate::support::Kind::Diagonal);
            }

            #[test]
            $(#[$attribute])*
            fn full() {
                super::$test(crate::support::Kind::Full);
            }
        })+
    };
}
pub(crate) use under_both_kinds;
