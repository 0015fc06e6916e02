//! Choosing the data file that describes an instrument.

use super::BenchRefusal;
use crate::input::{At, Document, FileError, Label, suggestion};
use crate::instruments::{
    ChamberModel, DeviceModel, Identity, MeterModel, Nameplate, SourceModel, SupplyModel,
    SwitchModel,
};
use crate::record::Role;

/// The models that could fill one role.
#[derive(Debug, Clone)]
pub(crate) struct Candidates<Model> {
    role: Role,
    /// The one that the bench file names.
    pub stated: Option<Model>,
    built_in: Vec<Model>,
}

impl<Model: DeviceModel> Candidates<Model> {
    /// Returns the built-in models of a role.
    pub fn built_in(role: Role) -> Result<Self, FileError> {
        Ok(Self {
            role,
            stated: None,
            built_in: Model::all_built_in()?,
        })
    }

    /// Reads the model that the bench file names, by its own file or else by its id.
    pub fn state(
        &mut self,
        bench: &Document,
        definition: Option<&std::path::Path>,
        id: Option<&At<Label>>,
    ) -> Result<(), FileError> {
        self.stated = match (definition, id) {
            (Some(path), _) => Some(Model::parse(&Document::read(&bench.beside(path))?)?),
            (None, Some(id)) => {
                let ids: Vec<&str> = self.nameplates().map(|plate| plate.id.as_str()).collect();
                let place = ids
                    .iter()
                    .position(|known| known.eq_ignore_ascii_case(id.as_str()));
                let unknown = || {
                    bench.error(
                        &id.place,
                        format!("this {} is not known", self.role),
                        suggestion(id.as_str(), &ids),
                    )
                };
                Some(self.built_in[place.ok_or_else(unknown)?].clone())
            }
            (None, None) => None,
        };
        Ok(())
    }

    fn nameplates(&self) -> impl Iterator<Item = Nameplate<'_>> {
        self.built_in.iter().map(Model::nameplate)
    }

    /// Returns the model of the instrument that gave this identity, if any file describes it.
    pub fn find(&self, identity: &Identity) -> Result<Option<Model>, BenchRefusal> {
        let fits = |model: &&Model| model.nameplate().fits(identity);
        let Some(stated) = &self.stated else {
            return Ok(self.built_in.iter().find(fits).cloned());
        };
        if fits(&stated) {
            return Ok(Some(stated.clone()));
        }
        let identity = identity.to_string();
        let stated = stated.nameplate().name.to_string();
        Err(match self.role {
            Role::Meter => BenchRefusal::OtherMeter { identity, stated },
            role => BenchRefusal::OtherModel {
                role,
                identity,
                stated,
            },
        })
    }
}

/// The models that could fill each role.
#[derive(Debug, Clone)]
pub(crate) struct Models {
    pub meters: Candidates<MeterModel>,
    pub switches: Candidates<SwitchModel>,
    pub sources: Candidates<SourceModel>,
    pub supplies: Candidates<SupplyModel>,
    pub chambers: Candidates<ChamberModel>,
}

impl Models {
    /// Returns the models whose files are built into the program.
    pub fn built_in() -> Result<Self, FileError> {
        Ok(Self {
            meters: Candidates::built_in(Role::Meter)?,
            switches: Candidates::built_in(Role::Switch)?,
            sources: Candidates::built_in(Role::Source)?,
            supplies: Candidates::built_in(Role::Supply)?,
            chambers: Candidates::built_in(Role::Chamber)?,
        })
    }

    /// Returns the names of the built-in models of a role.
    pub fn nameplates(&self, role: Role) -> Vec<Nameplate<'_>> {
        match role {
            Role::Meter => self.meters.nameplates().collect(),
            Role::Switch => self.switches.nameplates().collect(),
            Role::Source => self.sources.nameplates().collect(),
            Role::Supply => self.supplies.nameplates().collect(),
            Role::Chamber => self.chambers.nameplates().collect(),
        }
    }

    /// Returns whether a built-in file describes this instrument in this role.
    pub fn knows(&self, role: Role, identity: &Identity) -> bool {
        self.nameplates(role)
            .iter()
            .any(|plate| plate.fits(identity))
    }

    /// Refuses an instrument that no file describes for `role`, if it is known in another.
    pub fn refuse_other_role(&self, role: Role, identity: &Identity) -> Result<(), BenchRefusal> {
        match Role::ALL.iter().find(|&&other| self.knows(other, identity)) {
            Some(&known_as) => Err(BenchRefusal::OtherRole {
                role,
                identity: identity.to_string(),
                known_as,
            }),
            None => Ok(()),
        }
    }
}
