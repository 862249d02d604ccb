//! Wrong programs, and exactly what the compiler says about them.

#[test]
fn errors_point_at_the_mistake_and_say_how_to_mend_it() {
    trybuild::TestCases::new().compile_fail("cases/*.rs");
}
