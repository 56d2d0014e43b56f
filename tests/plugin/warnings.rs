//! Collects what all apps of this process log.

use bevy::log::{
    Level,
    tracing::{Event, Subscriber, field::Field, subscriber::set_global_default},
    tracing_subscriber::{Layer, filter::LevelFilter, layer::Context, prelude::*, registry},
};
use std::sync::{Mutex, Once};

static LOGGED: Mutex<Vec<String>> = Mutex::new(Vec::new());

struct Collector;

impl<S: Subscriber> Layer<S> for Collector {
    fn on_event(&self, event: &Event, _: Context<S>) {
        let mut text = String::new();
        event.record(&mut |_: &Field, value: &dyn std::fmt::Debug| text += &format!("{value:?}"));
        if *event.metadata().level() == Level::ERROR {
            eprintln!("{text}");
        }
        LOGGED.lock().unwrap().push(text);
    }
}

pub fn collect() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        set_global_default(registry().with(Collector.with_filter(LevelFilter::WARN))).unwrap()
    });
}

/// The warnings and errors so far that name `subject`, which should be one test's own.
pub fn about(subject: &str) -> Vec<String> {
    LOGGED
        .lock()
        .unwrap()
        .iter()
        .filter(|text| text.contains(subject))
        .cloned()
        .collect()
}
