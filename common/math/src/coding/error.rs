//! What the coder refuses.

/// ADMM keeps about 20 bytes for each pixel and filter.
pub(super) const MAX_ADMM_COEFFICIENTS: usize = 1 << 28;
/// Its time grows with the cube of the channels.
pub(super) const MAX_ADMM_CHANNELS: usize = 16;
/// A second term needs four bytes for each pixel, filter and plane.
pub(super) const MAX_DENSE_COEFFICIENTS: usize = 1 << 29;

/// Why a signal cannot be coded.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum CodingError {
    /// λ is not a positive number.
    #[error("lambda must be positive and finite, not {0}")]
    Lambda(f32),
    /// The signal and the dictionary differ in channels.
    #[error("the image has {0} channels and the dictionary {1}")]
    Channels(usize, usize),
    /// The signal is smaller than a filter.
    #[error("too small: {0}x{1} pixels cannot hold a filter of {2}x{3}")]
    TooSmall(usize, usize, usize, usize),
    /// A value is infinite, or large enough to overflow.
    #[error("holds values that are infinite or beyond ±1e10")]
    NotFinite,
    /// ADMM would need too much memory.
    #[error(
        "too large for ADMM: {0} pixels times filters, and the limit is {MAX_ADMM_COEFFICIENTS}; \
         use the cd solver"
    )]
    TooLarge(usize),
    /// The process cannot have so many more bytes.
    #[error(
        "too large: this machine cannot spare {0} more bytes to code it; give ocdl more memory, or \
         cut the image up"
    )]
    OutOfMemory(u64),
    /// ADMM would take too long.
    #[error("ADMM takes up to {MAX_ADMM_CHANNELS} channels, not {0}; use the cd solver")]
    TooManyChannels(usize),
    /// The weights do not fit the code, or are out of range.
    #[error(
        "weights must be 0 or from 1e-10 to 1e10, one for each of {2} filters or of {0}x{1}x{2} coefficients"
    )]
    Weights(usize, usize, usize),
    /// The flag of [`Coder::stopped_by`](crate::Coder::stopped_by) was set.
    #[error("stopped before it was done")]
    Stopped,
    /// μ is negative or no number.
    #[error("mu must be finite and not negative, not {0}")]
    Mu(f32),
    /// ADMM was asked for with a second term.
    #[error("ADMM takes only the l1 penalty; use the cd solver")]
    PenaltyOfAdmm,
    /// The maps of a penalty with a second term would need too much memory.
    #[error(
        "too large for this penalty: {0} coefficients, and the limit is {MAX_DENSE_COEFFICIENTS}; \
         code it in parts, or with the l1 penalty"
    )]
    TooLargeForPenalty(usize),
    /// The gradient penalty was given a weight for each coefficient.
    #[error("the gradient penalty takes one weight for each filter, and not for each coefficient")]
    GradientWeights,
    /// Planes that are coded together differ in size.
    #[error("planes that are coded together must have one size")]
    Planes,
    /// Descent would need too much memory, since the signal is barely larger than large filters.
    #[error(
        "too small for descent: it is barely larger than the filters; use an open boundary, or the \
         admm solver"
    )]
    Cramped,
}
