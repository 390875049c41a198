name: napari-elastica
display_name: Elastica
categories: ["Image Processing"]
contributions:
  commands:
    - id: napari-elastica.read
      title: Open a microscope's file
      python_name: napari_elastica.viewer.opening:get_reader
    - id: napari-elastica.write
      title: Save a result like its source
      python_name: napari_elastica.viewer.export.writing:write_layer
    - id: napari-elastica.widget
      title: Decompose into structure, smooth and oscillatory
      python_name: napari_elastica.viewer.widget:ElasticaWidget
    - id: napari-elastica.cross
      title: Open the sample cross
      python_name: napari_elastica.viewer.samples:cross
    - id: napari-elastica.ellipses
      title: Open the sample ellipses
      python_name: napari_elastica.viewer.samples:ellipses
    - id: napari-elastica.globe
      title: Open the sample globe
      python_name: napari_elastica.viewer.samples:globe
    - id: napari-elastica.square_ring
      title: Open the sample square_ring
      python_name: napari_elastica.viewer.samples:square_ring
    - id: napari-elastica.woven
      title: Open the sample woven
      python_name: napari_elastica.viewer.samples:woven
    - id: napari-elastica.solids
      title: Open the sample solids
      python_name: napari_elastica.viewer.samples:solids
    - id: napari-elastica.coins
      title: Open the sample coins
      python_name: napari_elastica.viewer.samples:coins
    - id: napari-elastica.page
      title: Open the sample page
      python_name: napari_elastica.viewer.samples:page
    - id: napari-elastica.cell
      title: Open the sample cell
      python_name: napari_elastica.viewer.samples:cell
    - id: napari-elastica.vignetted
      title: Open the sample vignetted
      python_name: napari_elastica.viewer.samples:vignetted
    - id: napari-elastica.mosaic
      title: Open the sample mosaic
      python_name: napari_elastica.viewer.samples:mosaic
    - id: napari-elastica.channels
      title: Open the sample channels
      python_name: napari_elastica.viewer.samples:channels
    - id: napari-elastica.camera
      title: Open the sample camera
      python_name: napari_elastica.viewer.samples:camera
    - id: napari-elastica.astronaut
      title: Open the sample astronaut
      python_name: napari_elastica.viewer.samples:astronaut
    - id: napari-elastica.coffee
      title: Open the sample coffee
      python_name: napari_elastica.viewer.samples:coffee
    - id: napari-elastica.spots
      title: Open the sample spots
      python_name: napari_elastica.viewer.samples:spots
    - id: napari-elastica.hazy
      title: Open the sample hazy
      python_name: napari_elastica.viewer.hazy_sample:hazy
    - id: napari-elastica.striped
      title: Open the sample striped
      python_name: napari_elastica.viewer.simulated_samples:striped
    - id: napari-elastica.movie
      title: Open the sample movie
      python_name: napari_elastica.viewer.simulated_samples:movie
  readers:
    - command: napari-elastica.read
      filename_patterns: ["*.nd2", "*.czi", "*.lif"]
      accepts_directories: false
  writers:
    - command: napari-elastica.write
      display_name: result in its source's type
      # npe2 puts writers that name more types last, and leaves ties to the order of discovery.
      # Naming a type that napari has no layers of keeps napari's own writer first.
      layer_types: ["image", "graph?"]
      filename_extensions: [".tif", ".tiff", ".png", ".jpg", ".jpeg", ".zarr"]
  widgets:
    - command: napari-elastica.widget
      display_name: Decompose
  menus:
    napari/layers/filter:
      - command: napari-elastica.widget
  sample_data:
    - key: coffee
      display_name: Cup of coffee (RGB)
      command: napari-elastica.coffee
    - key: spots
      display_name: Spots in cells (drawn)
      command: napari-elastica.spots
    - key: hazy
      display_name: Cells in haze (drawn)
      command: napari-elastica.hazy
    - key: striped
      display_name: Micrograph with added stripes
      command: napari-elastica.striped
    - key: movie
      display_name: Movie of firing cells (drawn)
      command: napari-elastica.movie
    - key: cross
      display_name: Shaded cross (drawn)
      command: napari-elastica.cross
    - key: ellipses
      display_name: Ellipses under a wave of light (drawn)
      command: napari-elastica.ellipses
    - key: globe
      display_name: Globe (drawn)
      command: napari-elastica.globe
    - key: square_ring
      display_name: Square ring (drawn)
      command: napari-elastica.square_ring
    - key: woven
      display_name: Patterned shapes (drawn)
      command: napari-elastica.woven
    - key: solids
      display_name: Solids in a glow (drawn, 3-D)
      command: napari-elastica.solids
    - key: coins
      display_name: Coins under uneven light
      command: napari-elastica.coins
    - key: page
      display_name: Page with a shadow
      command: napari-elastica.page
    - key: cell
      display_name: Cell (quantitative phase)
      command: napari-elastica.cell
    - key: vignetted
      display_name: Micrograph with an added vignette
      command: napari-elastica.vignetted
    - key: mosaic
      display_name: Tiles of a mosaic with an added vignette
      command: napari-elastica.mosaic
    - key: channels
      display_name: Cells in three channels (drawn)
      command: napari-elastica.channels
    - key: camera
      display_name: Cameraman with added noise
      command: napari-elastica.camera
    - key: astronaut
      display_name: Astronaut with added noise (RGB)
      command: napari-elastica.astronaut
