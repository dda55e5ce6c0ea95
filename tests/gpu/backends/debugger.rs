//! Tracing an invocation, and stopping at a line.

use std::sync::{Arc, Mutex};

use super::*;
use crate::support::fetch;

const BODY: &str = "var sum = i;
for (var k = 0u; k < 2u; k++) {
    let square = twice(sum);
    sum += square;
}
if sum > 10u {
    data[i] = sum;
}";

fn code() -> String {
    format!("{}\nfn twice(n: u32) -> u32 {{\nreturn 2u * n;\n}}", main_of(4, BODY))
}

#[test]
fn a_trace_gives_one_invocations_lines_in_order_with_their_values() -> Result {
    let steps = Arc::new(Mutex::new(Vec::new()));
    let noted = steps.clone();
    let gpu = interpreting(Interpreter::default().trace([5, 0, 0], move |step| {
        let changes: Vec<_> =
            step.changes().iter().map(|(name, value)| format!("{name}={value}")).collect();
        noted
            .lock()
            .unwrap()
            .push((format!("{}: {}", step.place().line(), changes.join(" ")), step.to_string()));
    }));
    assert_eq!(run(&gpu, 8, &code())?, [0, 0, 18, 27, 36, 45, 54, 63]);
    let (short, long): (Vec<_>, Vec<_>) = steps.lock().unwrap().iter().cloned().unzip();
    let expected = "2: i=5, 3: sum=5, 4: condition=true, 13: result=10, 5: square=10, 6: sum=15, 4: k=1, \
                    4: condition=true, 13: result=30, 5: square=30, 6: sum=45, 4: k=2, 4: condition=false, \
                    8: condition=true, 9: data[5]=45";
    assert_eq!(short.join(", "), expected);
    assert_eq!(long.last().unwrap(), "test.wgsl:9 | data[i] = sum;  // data[5] = 45");
    Ok(())
}

#[test]
fn a_lines_callback_sees_each_invocation_that_runs_it_and_its_variables() -> Result {
    let seen = Arc::new(Mutex::new(Vec::new()));
    let noted = seen.clone();
    let gpu = interpreting(Interpreter::default().on_line("test.wgsl", 9, move |step| {
        assert_eq!(step.names(), ["data", "i", "id", "k", "lane", "sum"]);
        assert_eq!(step.get("square"), None);
        noted.lock().unwrap().push((
            step.invocation().global[0],
            step.get("sum"),
            step.get("data"),
        ));
    }));
    run(&gpu, 4, &code())?;
    let data = Some(Value::List([0, 0, 18, 27].map(Value::U32).into()));
    assert_eq!(
        *seen.lock().unwrap(),
        [(2, Some(Value::U32(18)), data.clone()), (3, Some(Value::U32(27)), data)]
    );
    Ok(())
}

#[test]
fn a_callback_that_panics_fails_only_its_evaluation() {
    let gpu =
        interpreting(Interpreter::default().on_line("test.wgsl", 9, |_| panic!("on purpose")));
    crate::support::refused(run(&gpu, 4, &code()), &["test.wgsl", "panicked"]);
    assert_eq!(run(&gpu, 1, &main_of(1, "data[0] = 1u;")).unwrap(), [1]);
}

#[test]
fn a_callback_can_wait_for_another_manager() -> Result {
    let sum = Arc::new(Mutex::new(0));
    let noted = sum.clone();
    let gpu = interpreting(Interpreter::default().on_line("test.wgsl", 9, move |_| {
        for other in [Backend::Vulkan, Backend::Cpu].map(on) {
            *noted.lock().unwrap() += fetch(&other, &other.tensor(&[5_u32]).unwrap())[0];
        }
    }));
    assert_eq!(run(&gpu, 4, &code())?, [0, 0, 18, 27]);
    assert_eq!(*sum.lock().unwrap(), 20);
    Ok(())
}
