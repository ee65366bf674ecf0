//! The `#[test]` of the binaries that run under `netns_tests::harness`.

use proc_macro::TokenStream;

/// Hands a function to the harness: `#[test]`, or `#[test(needs(Qdisc("netem"), Linux(6, 6)))]`.
///
/// It takes the built-in attribute's name because, under another harness, the compiler
/// drops a function with the built-in one and says nothing.
#[proc_macro_attribute]
pub fn test(needs: TokenStream, mut function: TokenStream) -> TokenStream {
    let mut words = function.clone().into_iter().map(|word| word.to_string());
    let entry = match words.find(|word| word == "fn").and(words.next()) {
        Some(name) => format!("::netns_tests::register!({name}, {needs});"),
        None => r#"compile_error!("a test is a function");"#.into(),
    };
    function.extend(entry.parse::<TokenStream>());
    function
}
