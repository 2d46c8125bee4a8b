name: napari-pvdamp
# The same as the name: napari titles a dock by one from its menu and by the other from code.
display_name: napari-pvdamp
categories: ["Image Processing"]
contributions:
  commands:
    - id: napari-pvdamp.main_dock
      title: Reconstruct with P-VDAMP
      python_name: napari_pvdamp.viewer.docks:MainDock
    - id: napari-pvdamp.evolution_dock
      title: Inspect the state evolution
      python_name: napari_pvdamp.viewer.docks:EvolutionDock
    - id: napari-pvdamp.read
      title: Read MRI k-space
      python_name: napari_pvdamp.viewer.contributions:get_reader
    - id: napari-pvdamp.write_image
      title: Write an MRI image
      python_name: napari_pvdamp.viewer.contributions:write_layer
    - id: napari-pvdamp.write_sampling
      title: Write a mask or a density
      python_name: napari_pvdamp.viewer.contributions:write_layer
    - id: napari-pvdamp.head
      title: Open the head sample
      python_name: napari_pvdamp.viewer.contributions:head
    - id: napari-pvdamp.vessels
      title: Open the vessel sample
      python_name: napari_pvdamp.viewer.contributions:vessels
    - id: napari-pvdamp.radial
      title: Open the radial sample
      python_name: napari_pvdamp.viewer.contributions:radial
    - id: napari-pvdamp.series
      title: Open the series sample
      python_name: napari_pvdamp.viewer.contributions:series
    - id: napari-pvdamp.brain
      title: Download the paper's brain
      python_name: napari_pvdamp.viewer.contributions:brain
  widgets:
    - command: napari-pvdamp.main_dock
      display_name: P-VDAMP
    - command: napari-pvdamp.evolution_dock
      display_name: State evolution
  readers:
    - command: napari-pvdamp.read
      filename_patterns: ["*.mat", "*.npy", "*.npz", "*.cfl", "*.hdr", "*.h5", "*.hdf5", "*.mrd", "*.dat", "*.list", "*.data",
                          "*fid", "*.job0", "*acqp", "*method"]
      accepts_directories: true  # a Bruker scan or study
  writers:
    - command: napari-pvdamp.write_image
      display_name: Complex MRI image
      layer_types: [image]
      filename_extensions: [".npy", ".npz", ".mat", ".cfl", ".nii", ".nii.gz"]
    - command: napari-pvdamp.write_sampling
      display_name: Sampling mask or density
      layer_types: [labels]
      filename_extensions: [".npy", ".mat", ".png"]
  sample_data:
    - command: napari-pvdamp.head
      key: head
      display_name: Head (real anatomy, simulated coils)
    - command: napari-pvdamp.vessels
      key: vessels
      display_name: Vessels (simulated 3-D angiogram)
    - command: napari-pvdamp.radial
      key: radial
      display_name: Radial head (simulated)
    - command: napari-pvdamp.series
      key: series
      display_name: Series (simulated motion and uptake)
    - command: napari-pvdamp.brain
      key: brain
      display_name: The paper's brain (4 MB download)
