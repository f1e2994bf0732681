<!-- docs/service.md says how to install this in the Task Scheduler. -->
<Task version="1.2" xmlns="http://schemas.microsoft.com/windows/2004/02/mit/task">
  <RegistrationInfo>
    <Description>labd, the IAM bench</Description>
  </RegistrationInfo>
  <Triggers>
    <BootTrigger />
    <!-- "Restart on failure" can miss a crash. This starts labd again within a minute, and that makes the bench safe. -->
    <TimeTrigger>
      <StartBoundary>2020-01-01T00:00:00</StartBoundary>
      <Repetition>
        <Interval>PT1M</Interval>
      </Repetition>
    </TimeTrigger>
  </Triggers>
  <Principals>
    <Principal id="Operator">
      <LogonType>Password</LogonType>
      <RunLevel>LeastPrivilege</RunLevel>
    </Principal>
  </Principals>
  <Settings>
    <MultipleInstancesPolicy>IgnoreNew</MultipleInstancesPolicy>
    <!-- By default, Windows ends a task on batteries and after three days, and gives it a low priority. -->
    <DisallowStartIfOnBatteries>false</DisallowStartIfOnBatteries>
    <StopIfGoingOnBatteries>false</StopIfGoingOnBatteries>
    <ExecutionTimeLimit>PT0S</ExecutionTimeLimit>
    <Priority>4</Priority>
  </Settings>
  <Actions Context="Operator">
    <Exec>
      <Command>C:\labd\.venv\Scripts\python.exe</Command>
      <!-- Naming the bench file makes a missing one an error, where it would otherwise mean the simulated bench. -->
      <Arguments>-m labd serve --bench C:\labd\bench.toml</Arguments>
    </Exec>
  </Actions>
</Task>
