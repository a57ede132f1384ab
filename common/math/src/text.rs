//! Types that are stored as the text that they parse from.

/// Gives a type the conversions that `serde(try_from = "String", into = "String")` calls for.
#[doc(hidden)]
#[macro_export]
macro_rules! stored_as_text {
    ($type:ty) => {
        impl TryFrom<String> for $type {
            type Error = <Self as std::str::FromStr>::Err;

            fn try_from(text: String) -> Result<Self, Self::Error> {
                text.parse()
            }
        }

        impl From<$type> for String {
            fn from(value: $type) -> Self {
                value.to_string()
            }
        }
    };
}
