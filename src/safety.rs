//! Lets the tests turn one safety check off, to show that they would notice its loss.

/// Whether this is a debug build and `$BASECASE_WITHOUT` names `check`. `scripts/test-teeth` finds the
/// calls of this function, and wants a program for each that goes wrong without the check.
pub fn is_off(check: &str) -> bool {
    cfg!(debug_assertions) && std::env::var_os("BASECASE_WITHOUT").is_some_and(|name| name == check)
}
