//! What the unit stores besides its settings: power-on values, channel mask and network settings.

use std::cell::Cell;

use tokio_modbus::{Request, Response};

use super::settings::Unit;
use crate::executive::error::StepError;
use crate::modules::{Channel, Module, ModuleError, NetworkSetting, Target};

/// Changes the unit's stored values, and puts back the ones that it found.
pub(in crate::executive) struct StoredValues<'a> {
    unit: &'a Unit<'a>,
    /// The channel mask that is in force, if it is known.
    mask: Cell<Option<u8>>,
}

impl<'a> StoredValues<'a> {
    /// Starts with no value known.
    pub fn new(unit: &'a Unit<'a>) -> Self {
        Self {
            unit,
            mask: Cell::new(None),
        }
    }

    /// Enables these inputs alone, if the family can. Fewer enabled inputs give fresh readings sooner.
    pub async fn enable_only(&self, channels: &[Channel]) -> Result<(), StepError> {
        if !self.unit.site.family().has_mask() {
            return Ok(());
        }
        let mask = channels.iter().fold(0, |mask, channel| mask | 1 << channel);
        if self.mask.get() == Some(mask) {
            return Ok(());
        }
        self.back_up_mask().await?;
        self.write_mask(mask).await
    }

    /// Records the channel mask for teardown, unless that has been done.
    pub async fn back_up_mask(&self) -> Result<(), StepError> {
        let site = self.unit.site;
        if site.family().has_mask() && site.log.to_restore().mask.is_none() {
            let found = site.module.read_mask().await?;
            site.log
                .before_changing(|restoration| restoration.mask = Some(found))
                .await?;
        }
        Ok(())
    }

    /// Forgets the mask in force, after a command that may have changed it.
    pub fn forget_mask(&self) {
        self.mask.set(None);
    }

    async fn write_mask(&self, mask: u8) -> Result<(), StepError> {
        self.mask.set(None);
        self.unit.site.module.write_mask(mask).await?;
        self.mask.set(Some(mask));
        Ok(())
    }

    /// Stores a network setting, and returns the one that it replaces. Teardown puts that back.
    pub async fn change_network_setting(
        &self,
        setting: NetworkSetting,
    ) -> Result<NetworkSetting, StepError> {
        let site = self.unit.site;
        let found = site.module.read_network_setting(setting).await?;
        site.log
            .before_changing(|restoration| {
                if restoration
                    .network
                    .iter()
                    .all(|kept| !kept.is_same_kind(found))
                {
                    restoration.network.push(found);
                }
            })
            .await?;
        site.module.write_network_setting(setting).await?;
        Ok(found)
    }

    /// Stores power-on values on the run's first range, each given with its channel.
    pub async fn write_power_on_values(&self, values: &[(Channel, f64)]) -> Result<(), StepError> {
        let site = self.unit.site;
        for &(channel, value) in values {
            self.unit.select_format(site.main_format()).await?;
            self.write_power_on_value(site.module, channel, value)
                .await?;
        }
        Ok(())
    }

    async fn write_power_on_value(
        &self,
        module: &Module,
        channel: Channel,
        value: f64,
    ) -> Result<(), StepError> {
        let value = module.coding().encode(value, self.unit.site.main_format());
        // Some families can only keep the value that the output has.
        self.unit.note_disturbance();
        Ok(module.set_power_on(Target::One(channel), &value).await?)
    }

    /// Puts back the settings that have been written over Modbus TCP, and confirms them.
    pub async fn restore_tcp_registers(&self) -> Result<(), StepError> {
        let site = self.unit.site;
        let registers = site.log.to_restore().tcp_registers;
        // At a site with no Ethernet, the same settings are put back over the serial line.
        for (register, value) in registers.into_iter().filter(|_| site.module.has_ethernet()) {
            let is_back = async || -> Result<bool, StepError> {
                let request = Request::ReadHoldingRegisters(register, 1);
                let held = site.module.call_over_ethernet(request).await?;
                Ok(held == Ok(Response::ReadHoldingRegisters(vec![value])))
            };
            if !is_back().await? {
                let request = Request::WriteSingleRegister(register, value);
                let _ = site.module.call_over_ethernet(request).await?;
                if !is_back().await? {
                    let command = format!("writing register {register} over Modbus TCP");
                    return Err(ModuleError::Refused { command }.into());
                }
            }
        }
        site.log
            .amend(|restoration| restoration.tcp_registers.clear())?;
        Ok(())
    }

    /// Puts back every value that the run has changed.
    pub async fn restore(&self) -> Result<(), StepError> {
        let site = self.unit.site;
        if !site.log.to_restore().tcp_registers.is_empty() {
            self.restore_tcp_registers().await?;
            Box::pin(self.unit.find_again()).await?;
        }
        let found = site.log.to_restore();
        for &(channel, value) in &found.power_on {
            let module = self.unit.select_found_range(channel).await?;
            self.write_power_on_value(&module, channel, value).await?;
        }
        if found.mask.is_some() || !found.network.is_empty() {
            self.unit.use_character_protocol().await?;
        }
        if let Some(mask) = found.mask {
            self.write_mask(mask).await?;
        }
        for &setting in &found.network {
            site.module.write_network_setting(setting).await?;
        }
        let _ = site.log.amend(|restoration| {
            restoration.power_on.clear();
            restoration.mask = None;
            restoration.network.clear();
        });
        Ok(())
    }
}
