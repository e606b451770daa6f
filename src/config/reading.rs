//! The flags for reading input, which sources, streams and static data take as keys beside their own.

use super::entries::Keys;
use super::{Mistake, text_of};
use crate::connectors::{ConfigFile, Setting};
use crate::input::{BadSetting, ReadSettings};
use crate::term::Prefixes;

/// The settings among the `keys` of a table, whose `own` keys are none. A mistake that is in no one key is placed at
/// `anchor`.
pub(super) fn settings(
    keys: &Keys,
    own: &[&str],
    map: Option<&Setting>,
    anchor: &Setting,
    prefixes: &Prefixes,
    file: &ConfigFile,
) -> Result<ReadSettings, Mistake> {
    let mut settings =
        ReadSettings { map: map.map(|path| text_of(path, file)).transpose()?, ..ReadSettings::default() };
    let is_flag = |key: &str| key != "map" && !own.contains(&key);
    for (key, value) in keys.iter().filter(|(key, _)| is_flag(key.get_ref())) {
        let alone = serde_json::from_value(serde_json::json!({ key.get_ref(): value })).map_err(|cause| {
            let listed: String = own.iter().map(|key| format!("`{key}`, ")).collect();
            file.fault(key, cause.to_string().replace("expected one of ", &format!("expected one of {listed}")))
        })?;
        settings = settings.over(alone);
    }
    match (settings.options(prefixes), map) {
        (Ok(_), _) => Ok(settings),
        (Err(BadSetting { name: "map", fault }), Some(path)) => Err(Mistake { file: Some(file.path(path)), fault }),
        (Err(BadSetting { name, fault }), _) => {
            let key = keys.keys().find(|key| key.get_ref() == name).unwrap_or(anchor);
            Err(file.place(fault, key.span().start).into())
        }
    }
}
